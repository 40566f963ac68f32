"""What the ECG adds: the classes of the beats, their patterns, and the P waves."""

import math

import numpy as np

from heartwire.detectors.kernel import Integers, Record, Samples, allocating_kernel, kernel
from heartwire.detectors.layout import layout
from heartwire.detectors.rhythm.prematurity import longest_run

NORMAL, ATRIAL, VENTRICULAR, FUSION, PACED = range(5)
UNLABELLED = -1
CODES = {None: UNLABELLED, "N": NORMAL, "S": ATRIAL, "V": VENTRICULAR, "F": FUSION, "Q": PACED}

WAVEFORM = layout("""
    p_wave_mean p_wave_clear_share p_wave_absent_share p_wave_after_long_intervals conducted_step
    conducted_step_share atrial_share ventricular_share paced_share atrial_beats ventricular_beats
    early_ventricular_beats early_narrow_beats narrow_top_contrast ventricular_top_contrast
    atrial_run atrial_bigeminy_run atrial_trigeminy_run ventricular_run ventricular_bigeminy_run
    ventricular_trigeminy_run
""")


@allocating_kernel
def describe_waveform(
    rr_s: Samples,
    joined: Integers,
    contrast: Samples,
    codes: Integers,
    p_waves: Samples,
    median_s: float,
    out: Record,
) -> None:
    """Fill a `WAVEFORM` record. Each interval comes with the code and P wave of its last beat."""
    count = len(codes)
    atrial, ventricular = np.empty(count, np.int64), np.empty(count, np.int64)
    atrial_beats = ventricular_beats = paced_beats = early_ventricular = early_narrow = 0
    narrow_top = ventricular_top = 0.0
    for index in range(count):
        atrial[index] = codes[index] == ATRIAL
        ventricular[index] = codes[index] == VENTRICULAR or codes[index] == FUSION
        atrial_beats += atrial[index]
        ventricular_beats += ventricular[index]
        paced_beats += codes[index] == PACED
        if ventricular[index]:
            early_ventricular += contrast[index] > 1.12
            ventricular_top = max(ventricular_top, contrast[index])
        else:
            early_narrow += contrast[index] > 1.12
            narrow_top = max(narrow_top, contrast[index])
    out.atrial_beats, out.atrial_share = atrial_beats, atrial_beats / count
    out.ventricular_beats, out.ventricular_share = ventricular_beats, ventricular_beats / count
    out.paced_share = paced_beats / count
    out.early_ventricular_beats, out.early_narrow_beats = early_ventricular, early_narrow
    out.narrow_top_contrast, out.ventricular_top_contrast = narrow_top, ventricular_top
    out.atrial_run = longest_run(atrial, joined, np.int64(1))
    out.atrial_bigeminy_run = longest_run(atrial, joined, np.int64(2))
    out.atrial_trigeminy_run = longest_run(atrial, joined, np.int64(3))
    out.ventricular_run = longest_run(ventricular, joined, np.int64(1))
    out.ventricular_bigeminy_run = longest_run(ventricular, joined, np.int64(2))
    out.ventricular_trigeminy_run = longest_run(ventricular, joined, np.int64(3))
    _describe_conducted(rr_s, joined, ventricular, p_waves, median_s, out)


@kernel
def _describe_conducted(
    rr_s: Samples,
    joined: Integers,
    ventricular: Integers,
    p_waves: Samples,
    median_s: float,
    out: Record,
) -> None:
    """Only a beat that came through the AV node says anything about the atria."""
    beats = total = clear = absent = long_beats = long_total = steps = roots = 0.0
    for index in range(len(ventricular)):
        if ventricular[index]:
            continue
        p_wave = p_waves[index]
        if not math.isnan(p_wave):
            beats += 1
            total += p_wave
            clear += p_wave > 0.8
            absent += p_wave < 0.4
            if rr_s[index] >= median_s:  # Here the last T wave is out of the way.
                long_beats += 1
                long_total += p_wave
        if index >= 2 and joined[index] and not (ventricular[index - 1] or ventricular[index - 2]):
            steps += 1
            roots += math.sqrt(abs(rr_s[index] - rr_s[index - 1]))
    # One imaginary, undecided beat keeps a window with no evidence in the middle.
    out.p_wave_mean = (total + 0.5) / (beats + 1)
    out.p_wave_clear_share = (clear + 0.5) / (beats + 1)
    out.p_wave_absent_share = (absent + 0.5) / (beats + 1)
    out.p_wave_after_long_intervals = (long_total + 0.5) / (long_beats + 1)
    out.conducted_step = (roots / max(steps, 1.0)) ** 2 / median_s
    out.conducted_step_share = steps / len(ventricular)
