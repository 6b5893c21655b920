from html import escape

import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from tasks.ops.erasure.people import People
from tasks.ops.runtime.markdown import plain

MARKUP = [
    *("*a* **b** _c_ __d__ é_e_é ~~f~~ ~g~", "`a` ``b`` \\`c\\` \\* \\<b> a\\", "a | b"),
    *("[a](b) ![c](d) [e]: f", "<b>a</b> <img src=x> <iframe src=x> <!-- b -->", "&amp; &#64; R&D"),
    *("http://a.invalid WWW.a.invalid a@a.invalid @a", ":smile: :100: :+1: 10:19:08"),
    *("# a", "> a", "- a", "+ a", "1. a", "12) a", "2026. a", "---", "```"),
]
RENDERER = MarkdownIt("commonmark").enable(["table", "strikethrough"])
SIGNS = st.text("\\`*_[]()<>&#;:|~@!+-=./ a1é", min_size=1, max_size=12).filter(str.strip)


@given(st.sampled_from(MARKUP) | SIGNS)
def test_any_text_is_rendered_as_itself(text):
    assert RENDERER.render(plain(text)) == f"<p>{escape(' '.join(text.split()), False)}</p>\n"


@pytest.mark.parametrize(
    "text",
    [
        "Column 'wt82_71' gives away a__b: leave it out with --exclude.",
        "Run `bp rollback blood_pressure --to 2` (5% > 4%), as R&D did in trial #3 at 10:19:08.",
    ],
)
def test_ordinary_text_reads_the_same_in_its_source(text):
    assert plain(text) == text


@given(SIGNS)
def test_an_identifier_can_be_erased_however_it_was_escaped(signs):
    who = f"P12{signs}3"
    assert People("id", (who,)).erased_from(plain(f"It is {who} here")) == "It is [erased] here"
