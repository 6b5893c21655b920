// Ranks the manual's sections by BM25, and quotes the passage of each that matches best.
// Sphinx's own search scores a page by whether a word occurs at all, and fetches its excerpts,
// which a browser refuses where the site is opened as files.
// SECTIONS is written by conf.py. Stemmer and stopwords are Sphinx's.
"use strict";

const WORD = /[\p{L}\p{N}]+/gu;
const MOST_SHOWN = 30;
const EXCERPT = { before: 60, length: 240 };
// BM25's k1 and b.
const SATURATION = 1.2;
const LENGTH_PENALTY = 0.5;
// What a match adds, where any number of matches in the text add less than 1.
const BONUS = { heading: 1, page: 0.3, phrase: 0.5, name: 0.8, flag: 1.5 };

const stemmer = new Stemmer();
const stemmed = new Map();

function stem(word) {
  if (!stemmed.has(word)) stemmed.set(word, stemmer.stemWord(word.toLowerCase()));
  return stemmed.get(word);
}

// So `safe_range`, `--safe-range` and "safe ranges" are all the same two stems.
const stems = (text) => (text.match(WORD) ?? []).map(stem);

// Words such as "the" are left out, unless there are no others, as in `--where`.
function keywords(text) {
  const words = (text.match(WORD) ?? []).filter((word) => !stopwords.has(word.toLowerCase()));
  return words.length ? words.map(stem) : stems(text);
}

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
const holds = (words, phrase) => ` ${words.join(" ")} `.includes(` ${phrase} `);

function analysed(section) {
  const passages = section.passages.map(([name, text]) => {
    return { text, name: stems(name).join(" "), words: stems(text) };
  });
  const [inHeading, inPage] = [keywords(section.heading), keywords(section.page)];
  const words = [...inHeading, ...passages.flatMap((passage) => passage.words)];
  return { ...section, passages, inHeading, inPage, words, known: new Set([...words, ...inPage]) };
}

// A term is a word of the query: the stems that match it, and how rare it is.
function parsed(query, sections) {
  const vocabulary = [...new Set(sections.flatMap((section) => section.words))];
  const terms = [...new Set(keywords(query))].map((word) => {
    const isWhole = word.length < 3 || vocabulary.includes(word);
    const forms = isWhole ? [word] : vocabulary.filter((known) => known.startsWith(word));
    const having = sections.filter(({ known }) => forms.some((form) => known.has(form))).length;
    return { forms, rarity: Math.log(1 + (sections.length - having + 0.5) / (having + 0.5)) };
  });
  return { terms, phrase: stems(query).join(" "), flag: query.match(/--[a-z][a-z-]*/)?.[0] };
}

const count = (term, words) => words.filter((word) => term.forms.includes(word)).length;

function passageBonus({ text, name, words }, { terms, phrase, flag }) {
  return (
    BONUS.phrase * (terms.length > 1 && holds(words, phrase)) +
    BONUS.name * (name === phrase) +
    BONUS.flag * Boolean(flag && text.includes(flag))
  );
}

function scored(section, query, meanLength) {
  const { terms } = query;
  const length = 1 - LENGTH_PENALTY + (LENGTH_PENALTY * section.words.length) / meanLength;
  const found = terms.filter((term) => term.forms.some((form) => section.known.has(form)));
  const { heading, inHeading } = section;
  const title = { text: heading, name: inHeading.join(" "), words: inHeading };
  const bonus = Math.max(...[title, ...section.passages].map((one) => passageBonus(one, query)));
  // A heading that says only what was asked beats one that says more.
  const ofHeading = sum(terms.map((term) => count(term, inHeading)));
  const focus = (1 + ofHeading / Math.max(inHeading.length, 1)) / 2;
  const scores = found.map((term) => {
    const times = count(term, section.words);
    const inText = times / (times + SATURATION * length);
    const forHeading = BONUS.heading * focus * (count(term, inHeading) > 0);
    const forPage = BONUS.page * (count(term, section.inPage) > 0);
    return term.rarity * (inText + forHeading + forPage + bonus);
  });
  return { section, found: found.length, score: (sum(scores) * found.length) / terms.length };
}

function excerpt(section, query) {
  const worth = (passage) =>
    sum(query.terms.map((term) => term.rarity * (count(term, passage.words) > 0))) *
    (1 + passageBonus(passage, query));
  const [{ text }] = [...section.passages].sort((a, b) => worth(b) - worth(a));
  const rarestFirst = [...query.terms].sort((a, b) => b.rarity - a.rarity);
  const words = [...text.matchAll(WORD)];
  const hits = rarestFirst.flatMap((term) => words.filter(([word]) => count(term, [stem(word)])));
  const at = query.flag && text.includes(query.flag) ? text.indexOf(query.flag) : hits[0]?.index;
  const isLate = at > EXCERPT.length - 2 * EXCERPT.before && text.length > EXCERPT.length;
  const start = isLate ? text.lastIndexOf(" ", at - EXCERPT.before) + 1 : 0;
  const end = text.indexOf(" ", start + EXCERPT.length);
  return (start ? "… " : "") + (end < 0 ? text.slice(start) : `${text.slice(start, end)} …`);
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function marked(text, { terms }) {
  return text.split(new RegExp(`(${WORD.source})`, "u")).map((part) => {
    return terms.some((term) => count(term, [stem(part)])) ? element("mark", {}, part) : part;
  });
}

function result(section, query) {
  const { page, heading, href } = section;
  const link = element("a", { href }, page === heading ? page : `${page} › ${heading}`);
  const quoted = section.passages.length ? marked(excerpt(section, query), query) : [];
  return element("li", {}, link, element("p", {}, ...quoted));
}

function search(text) {
  const sections = SECTIONS.map(analysed);
  const query = parsed(text, sections);
  const meanLength = sum(sections.map(({ words }) => words.length)) / sections.length;
  const ranked = sections
    .map((section) => scored(section, query, meanLength))
    .filter(({ found }) => found)
    .sort((a, b) => b.score - a.score);
  const shown = ranked.slice(0, MOST_SHOWN).map(({ section }) => result(section, query));
  document.getElementById("search-results").append(...shown);

  const whole = ranked.filter(({ found }) => found === query.terms.length).length;
  let status = `${whole || "No"} ${whole > 1 ? "sections match" : "section matches"} “${text}”.`;
  if (ranked.length > whole) status += " Others match some of its words.";
  if (ranked.length > MOST_SHOWN) status += ` The best ${MOST_SHOWN} are shown.`;
  document.getElementById("search-status").textContent = status;
}

const asked = new URLSearchParams(location.search).get("q")?.trim() ?? "";
document.querySelectorAll("input[name=q]").forEach((field) => (field.value = asked));
if (asked) search(asked);
