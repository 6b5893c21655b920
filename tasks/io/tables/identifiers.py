"""Tell the columns that name people or rows from those that describe them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bpcore.data.limits import MAX_LEVELS
from bpcore.data.words import name_words

# Names are matched as lower-case words, parted by single spaces.
_TAIL = r"(id|identifier|no|nr|num|nbr|number|code|key)"
_PERSON = (
    r"(patient|subject|subj|participant|person|individual|indiv|respondent|customer|client|member"
    r"|user|student|pupil|child|employee|worker|volunteer|animal|mouse|rat|record|case)"
)
_SHORT_PERSON = (
    r"(pat|pt|sub|part|ppt|resp|cust|emp|study|nhs|medical record|account|chart|randomi[sz]ation)"
)
_SURELY_PERSON = re.compile(
    rf"(\w+ )?({_PERSON}|{_SHORT_PERSON}) ?{_TAIL}( ?{_TAIL})?|id ?{_PERSON}"
    r"|u?subjid|mrn|seqn|ssn"
)
# "Subject" may be a school's, and "pid" a political party: these need many values as well.
_MAYBE_PERSON = re.compile(rf"{_PERSON}|{_PERSON} name|([peus]|unique ?)?id ?{_TAIL}?|e ?mail")
# Beside a column that numbers patients, the second names a pooled study or who looked after them.
_STUDIED = re.compile(
    rf"(patient|pat|pt|subject|subj|participant|customer|client|student|pupil|child)( ?{_TAIL})?"
    r"|u?subjid|mrn"
)
_STUDY_OR_STAFF = re.compile(rf"(\w+ )?(study|worker|employee|emp|volunteer) ?{_TAIL}")
# A bare ending in "id" would also take "lipid" and "paid".
_ANY_ID = re.compile(
    r"(.+ )?(id|uuid|guid|identifier|mrn|seqn|ssn)|(id|uuid|guid|identifier) .+"
    r"|(unit|hh|household|fam|family|firm|visit|encounter|admission|sample|order|row|obs)id"
)
_ROW_NUMBER = re.compile(rf"|unnamed.*|(row|index|obs)( ?{_TAIL}| ?names?)?")
_CONTACT = re.compile(r"(.+ )?((tele)?phone|mobile|tel|fax|passport)( ?(no|nr|num|number))?")
# Many people share one of these, and new people come from the same ones.
_PLACE = re.compile(
    r"(.+ )?(site|school|sch|hospital|hosp|clinic|cent(er|re)|ward|practice|facility|class(room)?"
    r"|teacher|doctor|physician|surgeon|provider|region|state|county|country|district|province"
    r"|city|town|village|community|area|zip|post(al)?|store|branch|department|cluster|strat(um|a)"
    r"|trust|campus|kindergarten|(nursing|care) home|(hospital|care) unit|pharmacy|therapist|nurse"
    rf"|block|batch)( ?({_TAIL}|name|fips?)\w?)?"
)
_MEASURE = re.compile(r"(.+ )?(age|year|yr|month|week|day|date|time|weight|height|income)( .+)?")
# An amount of money can be as long as a record's number, and a rank as dense as a row's.
_AMOUNT = re.compile(
    r"(.+ )?(salary|wages?|earnings|pay|price|costs?|spend(ing)?|revenue|sales|turnover|assets"
    r"|wealth|balance|amount|budget|value|gdp|population|count|load|rank|score)( .+)?"
)
_AGE = re.compile(r"(baseline )?age( (years|yrs|baseline|at \w+))?")
_SEX = re.compile(r"sex|gender|male|female")
_FEWEST_PEOPLE = 10
# With no more values than this, a column such as `insurer_id` is a category.
MANY_VALUES = 50
_SURVEYED_ROWS = 5_000
_SURVEYED_COLUMNS = 100


def is_place(name: str) -> bool:
    """A site or a school, by its name."""
    words = name_words(name)
    return bool(_PLACE.fullmatch(words)) and not _SURELY_PERSON.fullmatch(words)


def is_named_as_id(name: str) -> bool:
    return bool(_ANY_ID.fullmatch(name_words(name)))


def could_number_rows(name: str) -> bool:
    patterns = (_SURELY_PERSON, _MAYBE_PERSON, _ANY_ID, _ROW_NUMBER, re.compile(f"n|{_TAIL}"))
    return any(pattern.fullmatch(name_words(name)) for pattern in patterns)


def is_identifier(name: str, column: pd.Series) -> bool:
    """By its name, or by numbers that differ in every row as no measurement's would."""
    present = column.dropna()
    if not _could_be_codes(present):
        return False
    words, count = name_words(name), present.nunique()
    if names_people(name, present):
        return True
    mostly_differ = 2 * count > len(column)
    if _ROW_NUMBER.fullmatch(words) or _ANY_ID.fullmatch(words):
        shared = is_place(name) and count <= MAX_LEVELS
        if mostly_differ or (count > MANY_VALUES and not shared):
            return True
    if _CONTACT.fullmatch(words) and count >= _FEWEST_PEOPLE and _width(present) >= 6:
        return True
    if present.dtype.kind not in "iuf" or count < max(20, len(present)) or not mostly_differ:
        return False
    if _AMOUNT.fullmatch(words):
        return False
    span = float(present.max()) - float(present.min()) + 1
    # So many measurements within this span would have given about this many ties.
    expected_ties = count * (count - 1) / 2 / span
    return expected_ties > 9 or (_width(present) >= 7 and not _MEASURE.fullmatch(words))


def person_column(
    frame: pd.DataFrame, candidates: Sequence[str], others: Sequence[str]
) -> str | None:
    """The candidate that tells people apart, where some have several rows.

    `others` are the columns that may describe a person, and so be constant within their rows.
    """
    shared = studies_and_staff(frame)
    candidates = [name for name in candidates if name not in shared]
    named = [name for name in candidates if names_people(name, frame[name])]
    if repeated := [name for name in named if _repeats(frame[name])]:
        # A patient has several records, and never the other way round.
        return min(repeated, key=lambda name: frame[name].nunique())
    for name in sorted(candidates, key=lambda name: not is_named_as_id(name)):
        words, column = name_words(name), frame[name]
        if is_place(name) or _ROW_NUMBER.fullmatch(words) or name in named:
            continue
        if is_named_as_id(name) and is_identifier(name, column):
            # Where one value has many of the rows, it is a kind of thing and not a person.
            if 1 < column.value_counts().max() <= max(10, len(column) / 20):
                return name
            continue
        if _holds_others_constant(name, frame, [other for other in others if other != name]):
            return name
    return None


def studies_and_staff(frame: pd.DataFrame) -> set[str]:
    """Columns such as `study_id` whose values are each shared by people of another column."""
    people = max(
        (frame[name].nunique() for name in frame if _STUDIED.fullmatch(name_words(name))), default=0
    )
    return {
        name
        for name in frame
        if _STUDY_OR_STAFF.fullmatch(name_words(name))
        and frame[name].nunique() <= min(people / 2, MAX_LEVELS)
    }


def names_people(name: str, column: pd.Series) -> bool:
    words = name_words(name)
    surely = _SURELY_PERSON.fullmatch(words)
    if not (surely or _MAYBE_PERSON.fullmatch(words)):
        return False
    if not _could_be_codes(present := column.dropna()):
        return False
    rows = present.value_counts().loc[lambda counts: counts > 0]
    if len(rows) < _FEWEST_PEOPLE:
        # A few studies may be pooled, and "case number" may count something.
        return len(rows) > 2 and bool(re.fullmatch(r"(patient|subject|participant) ?id", words))
    if surely and words.endswith("id"):
        return True
    if present.dtype.kind in "iuf":
        # A count, of children for one, has a few common values and thins out.
        return rows.max() <= max(4 * rows.median(), len(present) / 10) or rows.idxmax() > 20
    has_digits = rows.index.astype(str).str.contains(r"\d").all()
    return bool(surely or has_digits or len(rows) >= 3 * _FEWEST_PEOPLE)


def _could_be_codes(present: pd.Series) -> bool:
    if present.empty or present.dtype.kind in "bmM":
        return False
    return present.dtype.kind != "f" or bool((present == np.rint(present)).all())


def _repeats(column: pd.Series) -> bool:
    return bool(column.dropna().duplicated().any())


def _width(present: pd.Series) -> int:
    """The number of characters of every value, or 0 where they differ in that."""
    if present.dtype.kind in "iuf":
        if not 0 < present.min() <= present.max() < np.inf:
            return 0
        low, high = (len(str(int(end))) for end in (present.min(), present.max()))
    else:
        lengths = present.iloc[:_SURVEYED_ROWS].astype(str).str.len()
        low, high = lengths.min(), lengths.max()
    return low if low == high else 0


def _holds_others_constant(name: str, frame: pd.DataFrame, others: list[str]) -> bool:
    """Whether several columns have one value for each of this one's, yet do not follow from it."""
    column = frame[name]
    if _MEASURE.fullmatch(name_words(name)) or not _could_be_codes(
        column.iloc[:_SURVEYED_ROWS].dropna()
    ):
        return False
    unit, values = pd.factorize(column, sort=column.dtype.kind in "iuf")
    size = np.bincount(unit + 1)[1:]
    # Where most rows stand alone, or a value has hundreds, these are not visits of people.
    if len(size) < _FEWEST_PEOPLE or not 1.3 <= size.mean() <= 100:
        return False
    if size.max() > 10 * size.mean():
        return False
    if column.dtype.kind in "iuf":
        is_dense = float(values[-1]) - float(values[0]) < 3 * len(values)
        if not (is_dense or _width(pd.Series(values)) >= 3 or column.is_monotonic_increasing):
            return False
    # A person's rows may stand far apart, so a long file is thinned by people and not by rows.
    rows = np.flatnonzero((unit >= 0) & (unit % (len(unit) // _SURVEYED_ROWS + 1) == 0))
    rows = rows[np.argsort(unit[rows], kind="stable")]
    constant, others, has_one_age = 0, others[:_SURVEYED_COLUMNS], False
    for other in others:
        share, telling = _constancy(unit[rows], frame[other].iloc[rows], column.dtype.kind in "iuf")
        if share < 0.9 and _SEX.fullmatch(name_words(other)):
            return False
        if _AGE.fullmatch(name_words(other)) and frame[other].dtype.kind in "iuf":
            ages = frame[other].iloc[rows].astype(float)
            # A person ages a little between visits; a site has people of every age.
            if ages.groupby(unit[rows]).std().median() > max(8, 0.7 * ages.std()):
                return False
            has_one_age |= telling and ages.nunique() >= _FEWEST_PEOPLE
        constant += telling
    if has_one_age or is_named_as_id(name):
        return constant >= 1
    return constant >= max(2, len(others) / 5)


def _constancy(unit: np.ndarray, column: pd.Series, ordered: bool) -> tuple[float, bool]:
    """The share of a unit's later rows that repeat the one before, and whether that is telling."""
    value = pd.factorize(column, sort=column.dtype.kind in "iuf")[0]
    unit, value = unit[value >= 0], value[value >= 0]
    later = unit[1:] == unit[:-1]
    if later.sum() < _FEWEST_PEOPLE:
        return 1.0, False
    share = float((value[1:] == value[:-1])[later].mean())
    of_units = value[np.append(True, ~later)]
    by_chance = ((np.bincount(of_units) / len(of_units)) ** 2).sum()
    if share < 0.98 or by_chance > 0.8 or by_chance ** later.sum() > 1e-6:
        return share, False
    if not ordered:
        # A second name for the same thing says nothing of what the thing is.
        return share, len(set(of_units)) < len(of_units) or not _could_be_codes(column.dropna())
    # A band or a square of a measurement rises and falls with it, once or twice at most.
    steps = np.sign(np.diff(of_units))
    return share, int((np.diff(steps[steps != 0]) != 0).sum()) > 2
