import re
from collections import Counter
from itertools import pairwise
from urllib.parse import unquote, urlsplit

import pytest

from tests.docs.pages import DOCS, PAGES, ROOT, tokens


def links(page):
    """Give the file and the anchor of each link or image that stays in the repository."""
    for token in tokens(page):
        for child in token.children or ():
            if child.type in ("link_open", "image"):
                url = urlsplit(child.attrs.get("href", child.attrs.get("src")))
                if not url.scheme:
                    path = page.parent / unquote(url.path) if url.path else page
                    yield path.resolve(), unquote(url.fragment)


def anchors(page):
    """Give the anchors that GitHub makes of the headings."""
    seen = Counter()
    for opening, heading in pairwise(tokens(page)):
        if opening.type == "heading_open":
            text = "".join(child.content for child in heading.children)
            anchor = re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-")
            yield f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor
            seen[anchor] += 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere(page):
    broken = [
        f"{path}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert not broken


def test_the_index_lists_every_page():
    index = DOCS / "README.md"
    assert {path for path, _ in links(index)} == {x.resolve() for x in PAGES[1:]} - {index}


def test_every_picture_is_shown():
    linked = {path for page in PAGES for path, _ in links(page)}
    assert set() < set((DOCS / "images").resolve().iterdir()) <= linked


def test_the_pages_that_the_code_names_exist():
    files = [ROOT / "constraints.txt", ROOT / "Makefile"]
    for folder in ("deploy", "detectors", "examples", "heartwire", "lab", "replay", "stream"):
        for suffix in ("py", "js", "html", "yaml", "sh"):
            files += (ROOT / folder).rglob(f"*.{suffix}")
    text = "\n".join(file.read_text("utf-8") for file in files)
    named = set(re.findall(r"\bdocs/[\w/-]+\.md", text))
    assert named
    assert not [name for name in named if not (ROOT / name).exists()]


def test_the_make_targets_that_the_manual_names_exist():
    text = "\n".join(page.read_text("utf-8") for page in PAGES)
    named = set(re.findall(r"(?:^|`)make (\w+)(?=$|`| +#| [A-Z]+=)", text, re.M))
    targets = set(re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.M))
    assert {"demo", "test"} <= named <= targets
