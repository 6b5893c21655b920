"""The site. Its source is the top of the clone, so that links work there as in plain Markdown."""

import json
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx

project = html_title = "bounded-outcomes"
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "data/README.md"]
exclude_patterns = [".*", "build"]
myst_heading_anchors = 3
smartquotes = False

html_theme = "furo"
html_show_copyright = html_copy_source = html_use_index = False
templates_path = ["site"]
html_static_path = ["site/search.js"]


def add_sidebar(app: Sphinx, name: str, source: list[str]) -> None:
    """The README's tables of pages are the sidebar, so a page that they lack fails the build."""
    if name == root_doc:
        for section in source[0].partition("\n## Pages\n")[2].split("\n### ")[1:]:
            caption = section.partition("\n")[0]
            pages = "\n".join(re.findall(r"^\| \[.+?\]\((\S+)\.md\)", section, re.M))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def add_index(app: Sphinx, error: Exception | None) -> None:
    if not error:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def add_sections(app: Sphinx, error: Exception | None) -> None:
    """What `site/search.js` searches. It is a script, which a page opened as a file may load."""
    if error:
        return
    sections = [
        {
            "href": f"{app.builder.get_target_uri(name)}#{section['ids'][0]}",
            "page": app.env.titles[name].astext(),
            "heading": section[0].astext(),
            "passages": list(passages(section)),
        }
        for name in sorted(app.env.found_docs)
        for section in app.env.get_doctree(name).findall(nodes.section)
    ]
    script = f"const SECTIONS = {json.dumps(sections)};\n"
    Path(app.outdir, "_static", "sections.js").write_text(script, encoding="utf-8")


def passages(parent: nodes.Element) -> Iterator[tuple[str, str]]:
    """Each paragraph, block of code and table's row, after the name that a row defines."""
    for node in parent.children:
        if isinstance(node, nodes.row):
            cells = [cell.astext() for cell in node.children]
            # A flag's name is followed by its value's: `--id COL`.
            yield re.sub(r"^(--\S+).*", r"\1", cells[0]), " · ".join(filter(None, cells))
        elif isinstance(node, nodes.paragraph | nodes.literal_block):
            yield "", " ".join(node.astext().split())
        elif isinstance(node, nodes.Element) and not isinstance(node, nodes.section | nodes.thead):
            yield from passages(node)


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_sidebar)
    app.connect("build-finished", add_index)
    app.connect("build-finished", add_sections)
