"""JSON Schemas of the wire format: ``python -m heartwire.stream.schemas docs/schemas``."""

import json
import sys
from pathlib import Path
from typing import Any

import msgspec

from heartwire.detectors.inputs import (
    G_PER_UNIT,
    MAX_FS_HZ,
    MAX_LEADS,
    MILLIVOLTS_PER_UNIT,
    MIN_FS_HZ,
    MIN_MOTION_FS_HZ,
    MIN_PULSE_FS_HZ,
)
from heartwire.stream.admission import MAX_INTERVALS, MAX_NAME_LENGTH, MAX_SAMPLES
from heartwire.stream.envelope import MAX_STREAM_ID_LENGTH, VERSION
from heartwire.stream.events import ServedEvent
from heartwire.stream.messages import Message

Schema = dict[str, Any]

_DIALECT = "https://json-schema.org/draft/2020-12/schema"
# What is checked after decoding, and so cannot be read from a field's type.
_MESSAGE_LIMITS: dict[str, Schema] = {
    "v": {"const": VERSION},
    "stream": {"maxLength": MAX_STREAM_ID_LENGTH, "pattern": r"^[^,\s]([^,]*[^,\s])?$"},
    "fs": {"minimum": MIN_FS_HZ, "maximum": MAX_FS_HZ},
    "unit": {"enum": list(MILLIVOLTS_PER_UNIT)},
    "samples": {"maxItems": MAX_SAMPLES},
    "rr_ms": {"maxItems": MAX_INTERVALS},
    "lead": {"maxLength": MAX_NAME_LENGTH},
    "label": {"maxLength": MAX_NAME_LENGTH},
}
_OWN_LIMITS: dict[str, dict[str, Schema]] = {
    "PpgMessage": {"fs": {"minimum": MIN_PULSE_FS_HZ}},
    "AccMessage": {"fs": {"minimum": MIN_MOTION_FS_HZ}, "unit": {"enum": list(G_PER_UNIT)}},
}


def schemas() -> dict[str, Schema]:
    """Return each schema by the name of its file."""
    message = _schema(Message, "What a publisher sends to Heartwire")
    for title, definition in message["$defs"].items():
        fields = definition["properties"]
        fields.pop("dtype", None)  # Packed samples exist in MessagePack only.
        for name in fields.keys() & {"samples", "x", "y", "z"}:
            fields[name] = next(s for s in fields[name]["anyOf"] if s["type"] == "array")
        if "other_leads" in fields:
            fields["other_leads"] = {
                "type": ["object", "null"],
                "additionalProperties": fields["samples"],
                "maxProperties": MAX_LEADS - 1,
                "propertyNames": {"minLength": 1, "maxLength": MAX_NAME_LENGTH},
            }
        for limits in (_MESSAGE_LIMITS, _OWN_LIMITS.get(title, {})):
            for name in fields.keys() & limits.keys():
                fields[name] |= limits[name]
    return {"message.json": message, "event.json": _schema(ServedEvent, "What Heartwire reports")}


def write_schemas(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, schema in schemas().items():
        (folder / name).write_text(json.dumps(schema, indent=2) + "\n")


def _schema(union: Any, title: str) -> Schema:
    schema = msgspec.json.schema(union)
    for definition in schema["$defs"].values():
        if "description" in definition:
            first_paragraph = definition["description"].partition("\n\n")[0]
            definition["description"] = " ".join(first_paragraph.replace("``", "").split())
    return {"$schema": _DIALECT, "title": f"{title}, version {VERSION}"} | schema


if __name__ == "__main__":
    write_schemas(Path(sys.argv[1]))
