"""Choosing a lead and reading its unit, alike for every file format."""

import re
from collections.abc import Sequence

from heartwire.replay.sources.recording import SourceError

AS_STORED = "mV"  # Given as the unit of a pulse or an acceleration, it leaves the values alone.

# The words in a signal's name that say what it is.
PULSE = r"(ppg|pleth[a-z]*|bvp|photopleth[a-z]*|spo2 ?wave[a-z]*)\d*"
NOT_HEART = (
    r"(eeg|emg|eog|eda|gsr|resp\w*|breath\w*|temp(erat\w*)?|therm\w*|v?bat(t\w*)?|vsense\w*|vcc"
    r"|supply|trigger|gyro\w*|mag|gps|spo2|abp|pressure|ambient)\d*"
)

_MOST_LISTED = 12
_PREFERRED_LEADS = ("mlii", "ii")
_MV_PER_UNIT = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "μv": 1e-3, "nv": 1e-6}
_SECONDS_PER_UNIT = {"h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_TICKS = re.compile(r"s/([1-9]\d{0,8}(\.\d+)?)")


def choose_lead(source: str, names: Sequence[str], wanted: str | int | None) -> int:
    """Return the index of the lead with this name or index; by default MLII or II, else 0."""
    folded = [name.casefold() for name in names]
    if wanted is None:
        return next((folded.index(name) for name in _PREFERRED_LEADS if name in folded), 0)
    if isinstance(wanted, str) and wanted.casefold() in folded:
        return folded.index(wanted.casefold())
    if str(wanted).isdecimal() and int(wanted) < len(names):
        return int(wanted)
    leads = listed([f"{index} ({name or 'unnamed'})" for index, name in enumerate(names)])
    raise SourceError(f"{source} has no lead {wanted}; its leads are {leads}")


def listed(names: Sequence[str]) -> str:
    """Join names for a message, which stays short however many there are."""
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(name[:60] for name in names[:_MOST_LISTED]) + more


def not_used(names: Sequence[str], what: str = "") -> str:
    """Return what ends a reading that leaves these signals out."""
    return f"; {what and what + ' '}not used: {listed(names)}" if names else ""


def check_single_lead(source: str, name: str, wanted: str | int | None) -> None:
    """Refuse a request for any lead but the one that a file has."""
    choose_lead(source, [name], wanted)


def is_voltage(unit: str) -> bool:
    return unit.casefold() in _MV_PER_UNIT


def seconds_per_unit(unit: str) -> float | None:
    """Return the length of ``ms``, of a clock's tick such as ``s/256``, and so on; else None."""
    ticks = _TICKS.fullmatch(unit)
    return 1 / float(ticks[1]) if ticks else _SECONDS_PER_UNIT.get(unit)


def mv_per_unit(source: str, unit: str) -> float:
    """Return the factor that turns ``unit`` into millivolts."""
    try:
        return _MV_PER_UNIT[unit.casefold()]
    except KeyError:
        raise SourceError(
            f"{source}: {unit!r} is not a unit of ECG; "
            "choose another signal, give --unit V, mV or uV, or for a pulse --signals pulse"
        ) from None
