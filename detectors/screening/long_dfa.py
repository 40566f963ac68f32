"""Detrended fluctuation analysis over the last 8,192 intervals, a block at a time."""

import math

import numpy as np

from heartwire.detectors.hrv.fractal import add_boxes, fit_scaling
from heartwire.detectors.kernel import Floats
from heartwire.detectors.screening import BLOCK_INTERVALS, BLOCKS
from heartwire.detectors.state import Stateful

_SMALLEST_BOX, _CROSSOVER_BOX, _LARGEST_BOX = 4, 16, 64
_SIZES = _LARGEST_BOX - _SMALLEST_BOX + 1
_BOXES = {
    "dfa_alpha1": (_SMALLEST_BOX, _CROSSOVER_BOX),
    "dfa_alpha2": (_CROSSOVER_BOX + 1, _LARGEST_BOX),
    "dfa_alpha3": (_SMALLEST_BOX, _LARGEST_BOX),
}
_LONGEST_REPAIR = 5


class LongDfa(Stateful):
    """The three exponents of Grėbliauskaitė (MSc thesis, Kaunas, 2015), without the history.

    Each box is fitted once, and its residual is kept in the total of the block in which it ends.
    The first window equals a batch analysis; later ones differ only in where their boxes begin.

    As in the thesis, an interval over twice or under half the one before is replaced by the mean
    of the last two. We depart from it in that neither a box nor a repair spans a gap, and that
    repairs stop after five in a row, where the original can lock onto one value for ever.

    Attributes:
        blocks: How many were added in all.
    """

    stored = {
        "totals": "_totals",
        "repairs": "_repairs",
        "tail_ms": "_tail_ms",
        "starts": "_starts",
        "repairs_running": "_repairs_running",
        "blocks": "blocks",
    }

    def __init__(self) -> None:
        self._totals = np.zeros((BLOCKS, 2, _SIZES))
        self._repairs = np.zeros(BLOCKS)
        self._tail_ms = np.full(_LARGEST_BOX - 1, np.nan)  # What the open boxes hold so far.
        self._starts = np.zeros(_SIZES)
        self._repairs_running = 0
        self.blocks = 0

    def add_block(self, rr_ms: Floats) -> None:
        """Take the next `BLOCK_INTERVALS`, with NaN for holes, in place of the oldest."""
        slot = self.blocks % BLOCKS
        self.blocks += 1
        series_ms = self._tail_ms.tolist()
        self._repairs[slot] = self._extend_repaired(series_ms, rr_ms.tolist())
        self._totals[slot] = 0
        add_boxes(np.array(series_ms), _SMALLEST_BOX, self._starts, self._totals[slot])
        self._starts -= len(rr_ms)
        self._tail_ms[:] = series_ms[-len(self._tail_ms) :]

    def values(self) -> dict[str, float | None]:
        """Return the exponents, the R² of their fits, and the share of intervals repaired."""
        totals = self._totals.sum(axis=0)
        values: dict[str, float | None] = {}
        for name, (smallest, largest) in _BOXES.items():
            own = totals[:, smallest - _SMALLEST_BOX : largest - _SMALLEST_BOX + 1]
            values[name], values[f"{name}_r2"] = fit_scaling(own, smallest)
        return values | {"repaired_share": float(self._repairs.mean()) / BLOCK_INTERVALS}

    def _extend_repaired(self, series_ms: list[float], rr_ms: list[float]) -> int:
        repairs, running = 0, self._repairs_running
        for ms in rr_ms:
            last_ms = series_ms[-1]
            is_outlier = ms > 2 * last_ms or ms < last_ms / 2
            if is_outlier and running < _LONGEST_REPAIR and not math.isnan(series_ms[-2]):
                series_ms.append((last_ms + series_ms[-2]) / 2)
                repairs += 1
                running += 1
            else:
                series_ms.append(ms)
                running = 0
        self._repairs_running = running
        return repairs
