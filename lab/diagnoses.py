"""Short resting ECGs whose headers hold a diagnosis of conduction."""

from pathlib import Path

from heartwire.detectors.conduction import CONDUCTION_CLASSES
from heartwire.lab.corpus import Record, find_records
from heartwire.replay.sources.wfdb_header import read_header

_NORMAL, _LEFT, _RIGHT = range(len(CONDUCTION_CLASSES))
_BLOCKS = {"LBBB": _LEFT, "Complete left bundle": _LEFT, "RBBB": _RIGHT, "right bundle": _RIGHT}
_NEITHER = ("Incomplete left", "conduction delay", "ventricular pacing")


def diagnosed_records(data_dir: Path, database: str) -> list[tuple[Record, int]]:
    """Return the records of ``cpsc2018`` or ``ludb``, each with its index in `CONDUCTION_CLASSES`.

    Whoever has no block is normal, whatever else they have, and RBBB may be incomplete. Those whom
    ``ludb`` marks as paced, or with an incomplete left or an unspecific block, are left out.
    """
    found = []
    for record in find_records(data_dir, database, extension="hea"):
        text = " ".join(read_header(record.path).comments)
        blocks = [index for words, index in _BLOCKS.items() if words in text]
        if blocks or not any(words in text for words in _NEITHER):
            found.append((record, blocks[0] if blocks else _NORMAL))
    return found
