"""The dashboard's files, and the one module that tells them of the monitor's settings."""

import html
import json
from importlib import resources
from pathlib import PurePath
from typing import NamedTuple, get_args

from heartwire.detectors.catalogue import BEAT_TITLES, RHYTHM_TITLES, catalogue
from heartwire.detectors.events import Priority
from heartwire.detectors.kinds import ALERT_KINDS, LEFT_OUT, STAGE_FAULT
from heartwire.detectors.profiles import PROFILES
from heartwire.detectors.settings import Settings
from heartwire.stream.limits import Limits

_CONTENT_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}


class Asset(NamedTuple):
    content_type: str
    text: str


def load_assets(notice: str | None, settings: Settings, limits: Limits) -> dict[str, Asset]:
    """Return the files by URL path, with ``notice`` written into the page."""
    assets = {
        f"/static/{file.name}": Asset(content_type, file.read_text(encoding="utf-8"))
        for file in resources.files(__name__).iterdir()
        if (content_type := _CONTENT_TYPES.get(PurePath(file.name).suffix))
    }
    page = assets.pop("/static/index.html")
    assets["/"] = page._replace(text=page.text.replace("{{notice}}", html.escape(notice or "")))
    assets["/static/catalogue.js"] = Asset(_CONTENT_TYPES[".js"], _module(settings, limits))
    return assets


def _module(settings: Settings, limits: Limits) -> str:
    alerts, findings, awaited = catalogue(settings)
    stages = [stage for each in settings.variants() if each.stages for stage in each.stage_classes]
    kinds = [*ALERT_KINDS, *(kind.name for stage in stages for kind in stage.raises)]
    exports = {
        "TITLES": {
            "alert": alerts,
            "finding": {name: kind.title for name, kind in findings.items() if kind.title},
            "beat": BEAT_TITLES,
            "rhythm": RHYTHM_TITLES,
        },
        "FINDINGS": {name: kind._asdict() for name, kind in findings.items()},
        "AWAITED": {signal: [k._asdict() for k in kinds] for signal, kinds in awaited.items()},
        "ALERT_KINDS": list(dict.fromkeys(kinds)),
        "PROFILES": list(PROFILES),
        "PRIORITIES": get_args(Priority),
        "STAGE_FAULT": STAGE_FAULT.name,
        "LEFT_OUT": LEFT_OUT.name,
        "LATE_S": limits.late_s,
    }
    return "".join(f"export const {name} = {json.dumps(x)};\n" for name, x in exports.items())
