"""The offline libraries' beat detectors, with their default settings."""

import logging
import warnings
from collections.abc import Callable
from importlib.util import find_spec

from numpy.typing import ArrayLike

from heartwire.detectors.kernel import Floats

Detect = Callable[[Floats, float], ArrayLike]
"""From millivolts and their rate to the sample numbers of the beats."""

_log = logging.getLogger(__name__)


def installed_peers() -> dict[str, Detect]:
    """Return the bench extra's by the names of their packages, and say which are absent."""
    peers: dict[str, Detect] = {"sleepecg": _sleepecg, "neurokit2": _neurokit2}
    if absent := [name for name in peers if find_spec(name) is None]:
        _log.warning("Leaving out %s: install the bench extra to compare", " and ".join(absent))
    return {name: detect for name, detect in peers.items() if name not in absent}


def xqrs(ecg_mv: Floats, fs: float) -> ArrayLike:
    """The detector of wfdb, which is always installed."""
    from wfdb.processing import xqrs_detect

    beats: ArrayLike = xqrs_detect(ecg_mv, fs, verbose=False)
    return beats


def _sleepecg(ecg_mv: Floats, fs: float) -> ArrayLike:
    from sleepecg import detect_heartbeats

    beats: ArrayLike = detect_heartbeats(ecg_mv, fs)
    return beats


def _neurokit2(ecg_mv: Floats, fs: float) -> ArrayLike:
    from neurokit2 import ecg_clean, ecg_findpeaks

    with warnings.catch_warnings(action="ignore"):  # It warns of every window with few beats.
        beats: ArrayLike = ecg_findpeaks(ecg_clean(ecg_mv, fs), fs)["ECG_R_Peaks"]
    return beats
