"""The dashboard's files, served as they are."""

import html
from importlib import resources
from pathlib import PurePath
from typing import NamedTuple

_CONTENT_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}


class Asset(NamedTuple):
    content_type: str
    text: str


def load_assets(notice: str | None) -> dict[str, Asset]:
    """Return the files by URL path, with ``notice`` written into the page."""
    assets = {
        f"/static/{file.name}": Asset(content_type, file.read_text(encoding="utf-8"))
        for file in resources.files(__name__).iterdir()
        if (content_type := _CONTENT_TYPES.get(PurePath(file.name).suffix))
    }
    page = assets.pop("/static/index.html")
    assets["/"] = page._replace(text=page.text.replace("{{notice}}", html.escape(notice or "")))
    return assets
