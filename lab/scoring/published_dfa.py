"""Compares our DFA with the exponents that Grėbliauskaitė (MSc thesis, Kaunas, 2015) published.

The thesis numbers its 29 heart-failure records itself; we take them to be in the order of
``chf2db``. It does not say which healthy records it used, so those cannot be compared.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from heartwire.detectors.hrv.fractal import dfa
from heartwire.detectors.kernel import Floats
from heartwire.lab.report import Row

Exponents = Sequence[float | None]

NAMES = ("dfa_alpha1", "dfa_alpha2", "dfa_alpha3")
PUBLISHED = {
    "chf201": (1.333, 1.110, 1.235),
    "chf202": (0.681, 1.192, 0.993),
    "chf203": (0.597, 0.759, 0.656),
    "chf204": (0.776, 1.237, 1.034),
    "chf205": (0.814, 1.147, 1.127),
    "chf206": (0.616, 0.941, 0.880),
    "chf207": (0.287, 0.473, 0.367),
    "chf208": (0.631, 0.698, 0.713),
    "chf209": (0.580, 0.891, 0.736),
    "chf210": (0.779, 1.010, 0.911),
    "chf211": (1.346, 0.852, 1.039),
    "chf212": (0.539, 0.603, 0.562),
    "chf213": (1.004, 1.060, 1.041),
    "chf214": (0.364, 0.416, 0.384),
    "chf215": (0.671, 0.965, 0.787),
    "chf216": (1.303, 1.213, 1.305),
    "chf217": (0.995, 1.188, 1.123),
    "chf218": (0.565, 0.960, 0.816),
    "chf219": (1.209, 1.072, 1.142),
    "chf220": (0.913, 1.370, 1.229),
    "chf221": (0.617, 0.648, 0.641),
    "chf222": (0.896, 1.023, 0.930),
    "chf223": (0.793, 0.693, 0.712),
    "chf224": (0.868, 1.284, 1.178),
    "chf225": (1.037, 1.196, 1.141),
    "chf226": (0.697, 0.768, 0.787),
    "chf227": (0.456, 0.659, 0.563),
    "chf228": (0.434, 1.200, 0.895),
    "chf229": (1.128, 1.641, 1.412),
}


def thesis_exponents(beat_times_s: Floats) -> Exponents:
    """Follow the thesis to the letter: no gaps, and no limit to the repairs."""
    rr_ms = (1000 * np.diff(np.unique(beat_times_s))[:8192]).tolist()
    for i in range(2, len(rr_ms)):
        if not rr_ms[i - 1] / 2 <= rr_ms[i] <= 2 * rr_ms[i - 1]:
            rr_ms[i] = (rr_ms[i - 1] + rr_ms[i - 2]) / 2
    boxes = ((4, 16), (17, 64), (4, 64))
    return [dfa(rr_ms, smallest_box=low, largest_box=high).alpha for low, high in boxes]


def agreement(method: str, ours: Mapping[str, Exponents]) -> list[Row]:
    """Return, for each exponent, how far ``ours`` lie from the published ones."""
    rows: list[Row] = []
    for index, name in enumerate(NAMES):
        known = [record for record in PUBLISHED if record in ours and ours[record][index]]
        pairs = np.array([(ours[r][index], PUBLISHED[r][index]) for r in known], np.float64)
        if len(pairs) < 3:
            continue
        errors = abs(pairs[:, 0] - pairs[:, 1])
        rows.append(
            {
                "method": method,
                "exponent": name,
                "records": len(pairs),
                "median_error": round(float(np.median(errors)), 4),
                "max_error": round(float(errors.max()), 3),
                "within_0.02": int((errors <= 0.02).sum()),
                "correlation": round(float(np.corrcoef(pairs[:, 0], pairs[:, 1])[0, 1]), 4),
            }
        )
    return rows
