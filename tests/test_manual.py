"""Every Python block of the README and the manual runs; a page's blocks share their names."""

import re
from pathlib import Path

import pytest

import pvrbf

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\(([\w./-]+\.(?:md|png)|(?=#))(?:#([\w-]+))?\)")


@pytest.mark.parametrize(
    "name", [name for name, path in PAGES.items() if BLOCK.search(path.read_text("utf-8"))]
)
def test_snippets_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = PAGES[name].read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        exec(compile("\n" * text.count("\n", 0, block.start(1)) + block[1], PAGES[name], "exec"), names)


def anchors(path):
    """Those that GitHub and MyST make of a page's headings."""
    headings = re.findall(r"^#{1,3} (.*)", BLOCK.sub("", path.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    page = PAGES[name]
    for file, anchor in LINK.findall(page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.is_file(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_reference_lists_every_public_name():
    listed = re.findall(
        r"^\.\. auto\w+:: pvrbf\.(\w+)$", PAGES["reference.md"].read_text("utf-8"), re.MULTILINE
    )
    assert set(listed) == set(pvrbf.__all__)
