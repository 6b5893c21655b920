"""The manual's generated parts are those of today's code and stored results."""

import json
import re

import pytest

from docs.tools import blocks, tables


@pytest.mark.parametrize("page", blocks.pages(), ids=lambda page: page.name)
def test_generated_blocks_are_up_to_date(page):
    text = page.read_text("utf-8")
    assert text.count("<!-- generated") == len(blocks.BLOCK.findall(text))
    assert text == blocks.regenerated(text), "Run `make pages`, and reread the prose around it."


@pytest.mark.parametrize("page", blocks.pages(), ids=lambda page: page.name)
def test_no_word_stands_in_for_a_table(page):
    assert not re.findall(r"^[A-Z]{4,}$", page.read_text("utf-8"), re.MULTILINE)


def test_a_table_follows_its_result(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "FOLDER", tmp_path)
    page = "Before.\n<!-- generated: a.b -->\n<!-- end -->\nAfter.\n"
    for fcr in (0.041, 0.093):
        result = {"command": "run it", "commit": "abc1234", "rows": [{"set": "x|y", "fcr": fcr}]}
        (tmp_path / "a.b.json").write_text(json.dumps(result))
        page = blocks.regenerated(page)
    assert "| x\\|y | 0.093 |\n\nFrom `run it` at commit abc1234." in page
    assert "0.041" not in page and page.startswith("Before.") and page.endswith("After.\n")
