"""Makes the leads that nobody recorded, out of two that were.

A clinical lead is placed for tall normal beats. A wearable is placed anywhere, and may see them
edge on, as ripples between large ventricular beats, or the reverse.
"""

from dataclasses import replace

import numpy as np

from heartwire.lab.training.excerpt import Excerpt

_QRS_REACH_S = 0.06


def along_another_axis(
    first: Excerpt, second: Excerpt, duration_s: float, random: np.random.Generator
) -> Excerpt:
    """Return a mix of two leads, mostly around a ventricular beat and across one beat's axis."""
    ventricular_s = first.beat_times_s[first.beat_labels == "V"]
    is_aimed = len(ventricular_s) and random.random() < 0.6
    middle_s = random.choice(ventricular_s if is_aimed else first.beat_times_s)
    start_s = np.clip(middle_s - duration_s * random.random(), 0, first.duration_s - duration_s)
    part = first.cut(start_s, duration_s)
    leads_mv = np.nan_to_num([part.samples_mv, second.cut(start_s, duration_s).samples_mv])
    angle = random.uniform(0, np.pi)
    if len(part.beat_times_s) and random.random() < 0.7:
        centre, reach = int(part.fs * random.choice(part.beat_times_s)), int(part.fs * _QRS_REACH_S)
        slopes = np.diff(leads_mv[:, max(centre - reach, 0) : centre + reach])
        across = np.linalg.eigh(slopes @ slopes.T).eigenvectors[:, 0]
        angle = np.arctan2(across[1], across[0]) + random.normal(0, 0.2)
    mixed_mv = np.cos(angle) * leads_mv[0] + np.sin(angle) * leads_mv[1]
    return replace(part, samples_mv=mixed_mv.astype(np.float32))
