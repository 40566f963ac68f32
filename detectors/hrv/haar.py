"""Variability by wavelet scale (Thurner, Feurstein and Teich, Phys. Rev. Lett. 80(7), 1998)."""

import math

from numpy.typing import ArrayLike

from heartwire.detectors.errors import InputError
from heartwire.detectors.hrv.intervals import (
    as_intervals,
    blocks,
    check_count,
    sample_sd,
    without_holes,
)


def haar_sd(rr_ms: ArrayLike, *, scale: int) -> float | None:
    """Return the standard deviation in ms of the Haar coefficients of blocks of ``scale`` beats.

    ``scale`` must be even. Needs 3 blocks without a hole.
    """
    check_count("scale", scale, least=2)
    if scale % 2:
        raise InputError(f"scale must be even, not {scale}")
    rows = without_holes(blocks(as_intervals(rr_ms).ms, scale))
    if len(rows) < 3:
        return None
    half = scale // 2
    return sample_sd((rows[:, :half] - rows[:, half:]).sum(axis=1)) / math.sqrt(scale)
