"""What each model reads, and which arrays its weights must hold."""

import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.beats import features as beats
from heartwire.detectors.beats.records import BEAT_LABELS
from heartwire.detectors.conduction.widths import MEASURE_NAMES, WIDTH_NAMES
from heartwire.detectors.forest import TREE
from heartwire.detectors.leads import fusion
from heartwire.detectors.pulse import detector as pulse
from heartwire.detectors.qrs.perception import first_pass, review
from heartwire.detectors.rhythm import features as rhythm
from heartwire.detectors.rhythm.model import LABELS
from heartwire.detectors.screening import cardiac_state, heart_failure, profile
from heartwire.detectors.st import features as st
from heartwire.detectors.ventricular import features as ventricular
from heartwire.detectors.waveform import features as waveform
from heartwire.detectors.weights import Weights

_ANY = -1
_FLOATS = np.dtype(np.float64)
_ST_MOMENTS = ("provisional", "final")


class _Array(NamedTuple):
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    inputs: int = 0  # How many features its trees are given.


def _trees(inputs: int, *classes: int) -> _Array:
    return _Array(TREE, (*classes, _ANY), inputs)


class Model(NamedTuple):
    """Version 1 files name no features, so ``version_1_crc`` recalls the names of their time.

    Attributes:
        later_features: How many have been appended since. Weights without them still serve.
        later_arrays: Those that such weights lack, and that their stage can do without.
    """

    feature_names: tuple[str, ...]
    version_1_crc: int | None
    arrays: dict[str, _Array]
    later_features: int = 0
    later_arrays: tuple[str, ...] = ()

    def untrained(self) -> Weights:
        """Return weights with no opinion, for a run that only wants the features."""
        arrays: dict[str, NDArray[Any]] = {}
        for name, (dtype, shape, inputs) in self.arrays.items():
            size = 2 if name.endswith("_gains") else np.abs(shape)  # A gain, and the bias.
            arrays[name] = np.zeros(size, dtype) if inputs else np.ones(size, dtype)
        return Weights(arrays)

    def objection(self, weights: Weights) -> str | None:
        """Return why this release cannot run ``weights``, if it cannot."""
        names, ours = weights.feature_names, self.feature_names
        is_older = len(names) in (0, len(ours) - self.later_features)
        if is_older:
            ours = ours[: len(ours) - self.later_features]
        if not names and zlib.crc32(" ".join(ours).encode()) != self.version_1_crc:
            return "it was trained on the features of an older release"
        if names and names != ours:
            odd = ", ".join(sorted(set(names) ^ set(ours))[:5]) or "their order"
            return f"array 'feature_names' differs from this release's features in {odd}"
        for name, wanted in self.arrays.items():
            if is_older and name in self.later_arrays and name not in weights.arrays:
                continue
            if fault := _fault(weights.arrays.get(name), wanted):
                return f"array {name!r} {fault}"
        for moment in (each for each in _ST_MOMENTS if f"{each}_names" in self.arrays):
            used = weights.arrays[f"{moment}_names"].tolist()
            if unknown := set(used) - set(ours):
                return f"array '{moment}_names' holds {min(unknown)!r}, which is no feature"
            for name, extra in ((f"{moment}_typical", 0), (f"{moment}_gains", 1)):
                if fault := _fault(weights.arrays[name], _Array(_FLOATS, (len(used) + extra,))):
                    return f"array {name!r} {fault}"
        return None


def _fault(array: NDArray[Any] | None, wanted: _Array) -> str | None:
    if array is None:
        return "is missing"
    is_text = array.dtype.kind == wanted.dtype.kind == "U"
    if array.dtype != wanted.dtype and not is_text:
        return f"has dtype {array.dtype}, not {'trees' if wanted.inputs else wanted.dtype.name}"
    sizes = zip(array.shape, wanted.shape, strict=False)
    fits = array.size and all(needed in (size, _ANY) for size, needed in sizes)
    if array.ndim != len(wanted.shape) or not fits:
        return f"has shape {array.shape}, not {str(wanted.shape).replace(str(_ANY), 'n')}"
    if wanted.inputs:
        if (last := array["feature"].max()) >= wanted.inputs:
            return f"has a tree that reads feature {last}, of 0 to {wanted.inputs - 1}"
        # An infinite threshold marks an early leaf.
        is_finite = np.isfinite(array["leaf"]).all() and not np.isnan(array["threshold"]).any()
    else:
        is_finite = is_text or np.isfinite(array).all()
    return None if is_finite else "holds a number that is not finite"


_RHYTHM_SIZE = len(rhythm.FEATURE_NAMES)

MODELS = {
    "qrs": Model(
        (
            *(f"first_pass.{name}" for name in first_pass.FEATURE_NAMES),
            *(f"review.{name}" for name in review.FEATURE_NAMES),
        ),
        0x9F93D2A1,
        {"first_pass": _trees(first_pass.FIRST_PASS_SIZE), "review": _trees(review.REVIEW_SIZE)},
    ),
    "fusion": Model(fusion.FEATURE_NAMES, None, {"forest": _trees(len(fusion.FEATURE_NAMES))}),
    "beats": Model(
        beats.FEATURE_NAMES,
        0x716F2C4F,
        {
            "forests": _trees(beats.FEATURES, len(BEAT_LABELS)),
            "prematurity": _trees(beats.FEATURES),
            "pair_tree": _trees(len(beats.FEATURE_NAMES[beats.PAIR_FEATURES])),
        },
        later_features=beats.FEATURES - beats.PATTERN_AT,
        later_arrays=("prematurity",),
    ),
    "waveform": Model(
        waveform.FEATURE_NAMES,
        0x48096E01,
        dict.fromkeys(("noise", "vf"), _trees(waveform.FEATURES)),
    ),
    "ventricular": Model(
        ventricular.FEATURE_NAMES, None, dict.fromkeys(("vt", "vf"), _trees(ventricular.FEATURES))
    ),
    "pulse": Model(
        pulse.FEATURE_NAMES,
        None,
        {"forest": _trees(len(pulse.FEATURE_NAMES))},
        later_features=len(pulse.FEATURE_NAMES) - pulse.WAVE_AT,
    ),
    "conduction": Model(
        MEASURE_NAMES,
        0xA4173676,
        {
            "neurons": _Array(_FLOATS, (len(WIDTH_NAMES), 2)),
            "v1_neuron": _Array(_FLOATS, (2,)),
        },
        later_features=1,
        later_arrays=("v1_neuron",),
    ),
    "af": Model(
        rhythm.FEATURE_NAMES,
        0x67113A9F,
        # The corrections also read the log-odds of the first forest.
        {"rr": _trees(rhythm.RR_FEATURES)}
        | dict.fromkeys(("opening", "settled"), _trees(_RHYTHM_SIZE + 1)),
    ),
    "rhythm": Model(
        rhythm.FEATURE_NAMES,
        0x67113A9F,
        {
            "rr": _trees(rhythm.RR_FEATURES, len(LABELS) - 1),
            "ecg": _trees(_RHYTHM_SIZE, len(LABELS) - 1),
        },
    ),
    "st": Model(
        st.FEATURE_NAMES,
        0x704DE1B4,
        {
            f"{moment}_{name}": _Array(np.dtype(str) if name == "names" else _FLOATS, (_ANY,))
            for moment in _ST_MOMENTS
            for name in ("names", "typical", "gains")
        },
    ),
    "heart_failure": Model(
        heart_failure.FEATURE_NAMES,
        0x035AD62D,
        {"forest": _trees(len(heart_failure.FEATURE_NAMES))},
    ),
    "cardiac_state": Model(
        profile.FEATURE_NAMES,
        0xAF6CA9CD,
        {"forest": _trees(profile.PROFILE_SIZE, len(cardiac_state.STATES))},
    ),
}
