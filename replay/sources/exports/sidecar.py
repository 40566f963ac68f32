"""The JSON file beside a table that describes it, as in BIDS."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from heartwire.replay.sources.recording import SourceError

_LARGEST_BYTES = 1 << 20
_DEEPEST_IN_DATASET = 4


class Sidecar(NamedTuple):
    """Its single values are ``notes``, like lines above a table. ``units`` go by column."""

    path: Path
    notes: list[str]
    names: list[str]
    units: dict[str, str]


def find_sidecar(table_path: Path) -> Sidecar | None:
    """Return what is said of a table. Where several files apply, the nearest has the last word."""
    fields: dict[str, Any] = {}
    paths = [path for path in _candidates(table_path) if path != table_path and _is_small(path)]
    for path in paths:
        try:
            text = path.read_bytes()
            content = json.loads(text)
        except OSError as error:
            raise SourceError(f"{path}: {error.strerror or 'cannot be read'}") from error
        except (ValueError, RecursionError) as error:
            if not re.search(rb'"(SamplingFrequency|Columns)"', text):
                continue  # Something else of that name, such as the events of an earlier run.
            raise SourceError(f"{path}, which describes a table, is not JSON: {error}") from error
        fields |= content if isinstance(content, dict) else {}
    notes = [f"{key}: {x}" for key, x in fields.items() if isinstance(x, str | int | float)]
    columns = fields.get("Columns", fields.get("columns"))
    names = [str(x) for x in columns] if isinstance(columns, list) else []
    units = {
        name: str(unit)
        for name, about in fields.items()
        if isinstance(about, dict) and (unit := about.get("Units", about.get("units")))
    }
    return Sidecar(paths[-1], notes, names, units) if paths else None


def _candidates(table_path: Path) -> list[Path]:
    """In a BIDS dataset, a file higher up applies if the table's name has every part of its own."""
    stem = Path(table_path.name.removesuffix(".gz")).stem
    folders = table_path.absolute().parents[:_DEEPEST_IN_DATASET]
    depth = next(
        (i for i, x in enumerate(folders) if _is_small(x / "dataset_description.json")), -1
    )
    inherited = [
        path
        for folder in reversed(folders[: depth + 1])
        for path in sorted(folder.glob("*.json"), key=lambda path: len(path.name))
        if set(path.stem.split("_")) < set(stem.split("_"))
        and path.stem.rpartition("_")[2] == stem.rpartition("_")[2]
    ]
    return [*inherited, *(table_path.with_name(f"{x}.json") for x in (stem, table_path.name))]


def _is_small(path: Path) -> bool:
    try:
        return path.is_file() and 0 < path.stat().st_size <= _LARGEST_BYTES
    except OSError:
        return False
