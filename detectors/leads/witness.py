"""What one lead shows at a moment when some lead has found a beat."""

import numpy as np

from heartwire.detectors.conditioning.filters import BAND, SMOOTH
from heartwire.detectors.intrinsics import scratch
from heartwire.detectors.kernel import Record, Samples, State, kernel, new_state
from heartwire.detectors.layout import layout, names_of
from heartwire.detectors.leads.lead import Lead
from heartwire.detectors.qrs.detector import fiducial, step_share
from heartwire.detectors.qrs.perception.first_pass import FIRST_PASS_DELAY, sharpness
from heartwire.detectors.qrs.perception.memory import (
    CANDIDATE,
    MEMORY,
    nearest_template,
    remember_beat,
    take_shape,
)
from heartwire.detectors.state import Stateful
from heartwire.detectors.vectors import largest, mean_size, mean_slope_and_bend, ratio

LOOK = layout("""
    size sharpness likeness template_weight template_size shift step_share seen
    size_before size_long_before peak_before peak_after bend_before
    noise_vs_usual peak_noise_vs_usual bend_vs_usual since_vs_usual
""")
HABITS = ("trust", "familiarity", "missed_share", "false_share", "lasting_error_share")
TESTIMONY_NAMES = (*names_of(LOOK), *HABITS)
_LOOK_SIZE, _PEAK_SIZE = len(names_of(LOOK)), CANDIDATE.itemsize // 4

_REACH = 12
_EARLIEST = 520  # As far as the features look back, and a little more.
_UNLIKE, _ALIKE = 0.5, 0.9
_LOSING_PACE, _GAINING_PACE = 0.3, 0.15
_PACE, _SLOW_PACE = 0.15, 0.01


class Witness(Stateful):
    """Knows what the stream's beats look like in one lead, and how often the lead has erred.

    The lead's own detector learns from whatever it takes for a beat. This learns only from what
    the leads have agreed on.
    """

    stored = {
        "memory": "_memory",
        "familiarity": "_familiarity",
        "missed_share": "_missed_share",
        "false_share": "_false_share",
        "error_share": "_error_share",
    }

    def __init__(self, lead: Lead) -> None:
        self.lead = lead
        self._memory = new_state(MEMORY)
        self._familiarity = self._missed_share = self._false_share = self._error_share = 0.0

    def testify(self, position: float, now: int, *, is_own: bool) -> list[float]:
        """Return the `TESTIMONY_NAMES` at ``position``, which ``is_own`` if the lead found it."""
        ecg, look = self.lead.ecg, np.empty(_LOOK_SIZE, np.float32)
        reach = 0 if is_own else _REACH
        column = max(min(round(position), now - FIRST_PASS_DELAY - reach) - ecg.first, _EARLIEST)
        _look(self._memory, ecg.rows, column, ecg.first, reach, look)
        habits = self._familiarity, self._missed_share, self._false_share, self._error_share
        return [*look.tolist(), self.lead.trust, *habits]

    def confirm(self, position: float) -> float:
        """Learn a beat that the lead found, and return its likeness to the earlier ones."""
        ecg = self.lead.ecg
        likeness, merit = _learn(self._memory, ecg.rows, round(position) - ecg.first, position)
        self._familiarity += _PACE * (likeness - self._familiarity)
        self._tally(merit, False, False)
        return likeness

    def overrule(self, *, missed: bool) -> None:
        """Note that the lead missed a beat, or else found a false one."""
        self._tally(0.0, missed, not missed)

    def _tally(self, merit: float, missed: bool, false: bool) -> None:
        lead = self.lead
        lead.trust += (_GAINING_PACE if merit > lead.trust else _LOSING_PACE) * (merit - lead.trust)
        self._missed_share += _PACE * (missed - self._missed_share)
        self._false_share += _PACE * (false - self._false_share)
        self._error_share += _SLOW_PACE * ((missed or false) - self._error_share)


@kernel
def _take_peak(peak: Record, rows: Samples, column: int) -> None:
    peak.size, peak.sign = largest(rows[BAND, column - 6 : column + 7]), np.sign(rows[BAND, column])
    peak.sharpness = sharpness(rows[SMOOTH], column)
    take_shape(rows[SMOOTH], column, peak)


@kernel
def _learn(state: State, rows: Samples, column: int, position: float) -> tuple[float, float]:
    """Return the beat's likeness, and from 0 to 1 how well that speaks of the lead."""
    memory, peak = state[0], scratch(_PEAK_SIZE).view(CANDIDATE)[0]
    _take_peak(peak, rows, max(column, _EARLIEST))
    peak.position, peak.score = position, 0.0
    likeness = nearest_template(memory, peak.shape)[1] if memory.beats else _ALIKE
    remember_beat(memory, peak, True)
    return likeness, min(max((likeness - _UNLIKE) / (_ALIKE - _UNLIKE), 0.0), 1.0)


@kernel
def _look(
    state: State, rows: Samples, near: int, first: int, reach: int, features: Samples
) -> None:
    memory, peak, band = state[0], scratch(_PEAK_SIZE).view(CANDIDATE)[0], rows[BAND]
    out: Record = features.view(LOOK)[0]
    column = near
    for other in range(near - reach, near + reach):
        if abs(band[other]) > abs(band[column]):
            column = other
    if reach:
        column = min(fiducial(band, column, memory.usual_sign), near + reach)
    _take_peak(peak, rows, column)
    slot, out.likeness = nearest_template(memory, peak.shape)
    out.size = ratio(peak.size, memory.usual_size)
    out.sharpness = ratio(peak.sharpness, memory.usual_sharpness)
    out.template_weight = memory.template_weight[slot]
    out.template_size = ratio(peak.shape_size, memory.template_size[slot])
    out.shift, out.seen = abs(column - near), min(memory.beats, 8)
    out.step_share = step_share(rows[SMOOTH], column)
    noise = mean_size(band[column - 100 : column - 20])
    before, after = (
        largest(band[column - 60 : column - 20]),
        largest(band[column + 20 : column + 38]),
    )
    bend = mean_slope_and_bend(rows[SMOOTH], column - 100, column - 20)[1]
    out.size_before, out.noise_vs_usual = ratio(noise, peak.size), ratio(noise, memory.usual_size)
    out.size_long_before = ratio(mean_size(band[column - 500 : column - 20]), peak.size)
    out.peak_before, out.peak_after = ratio(before, peak.size), ratio(after, peak.size)
    out.peak_noise_vs_usual = ratio(max(before, after), memory.usual_size)
    out.bend_before = ratio(bend, peak.sharpness)
    out.bend_vs_usual = ratio(bend, memory.usual_sharpness)
    out.since_vs_usual = min(ratio(column + first - memory.beat_position, memory.usual_rr), 8.0)
