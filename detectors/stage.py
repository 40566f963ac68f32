"""The interface of every analysis, ours and users' alike. Free of numba."""

from typing import TYPE_CHECKING, ClassVar

import msgspec

from heartwire.detectors.kinds import AlertKind, FindingKind
from heartwire.detectors.state import Stateful

if TYPE_CHECKING:
    from heartwire.detectors.context import Context

NO_CONTACT, FLAT_SIGNAL = "no skin contact", "the signal is flat"
NO_SAMPLES = "no samples arrived for this time"


class LabelledBeat(msgspec.Struct, frozen=True, gc=False):
    """A beat, with what its waveform told. An RR stream has only the first two fields.

    Attributes:
        rr_s: The interval that it ends, or None after a gap.
        label: ``N``, ``S``, ``V``, ``F`` or ``Q``.
        p_wave: From -1 to 1, how closely the stretch before it repeats that of recent beats. It is
            near 1 behind a steady P wave, and near 0 in atrial fibrillation.
        position: Its sample index in the monitor's `FilteredEcg`, which by now holds the smooth
            signal up to at least 310 ms after it.
        cluster: The group of like-shaped beats that it joined.
        likeness: The correlation of its QRS complex with the wearer's normal one.
        novelty: One less its correlation with the nearest cluster. Noise makes it large.
        v_chance: The probability that it is ventricular, whatever its label.
    """

    time_s: float
    rr_s: float | None
    label: str | None = None
    p_wave: float | None = None
    position: float | None = None
    cluster: int | None = None
    likeness: float = 1.0
    novelty: float = 0.0
    v_chance: float = 0.0


class Component(Stateful):
    """What a stage and a QRS detector share. Each stream has its own instance.

    Attributes:
        name: What snapshots and other stages know it by.
    """

    name: ClassVar[str]

    def __init__(self, context: "Context") -> None:
        self.context = context


class Stage(Component):
    """Hears what happens on a stream, in the order in which it was decided.

    Times are seconds since the stream began. A stage overrides the hooks it needs, and speaks
    through its `Context`.

    Attributes:
        needs: The stages that run before it, and ``"ecg"`` if it reads the signal. It is left out
            of a stream that lacks one, as an RR stream lacks ``"labels"``.
        uses: Stages that run before it if the stream has them.
        raises: The kinds of alert that it may raise, the gravest first.
        features: The names of the values that it may report.
        findings: The kinds of slow result that it may report.
    """

    needs: ClassVar[tuple[str, ...]] = ()
    uses: ClassVar[tuple[str, ...]] = ()
    raises: ClassVar[tuple[AlertKind, ...]] = ()
    features: ClassVar[tuple[str, ...]] = ()
    findings: ClassVar[tuple[FindingKind, ...]] = ()

    def on_beat(self, time_s: float, rr_s: float | None) -> None:
        """A beat was found. ``rr_s`` is None if no unbroken signal joins it to the last one."""

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        """A beat's class is known: one beat after `on_beat` with ECG, and at once without."""

    def on_second(self, now_s: float) -> None:
        """Another second of signal has passed."""

    def on_signal_lost(self, since_s: float, reason: str) -> None:
        """The signal has been missing since ``since_s``. Its last beats may still follow."""

    def on_signal_back(self, now_s: float) -> None:
        """The signal has begun, or returned."""

    def on_end(self, now_s: float) -> None:
        """The input has ended, at least for now."""


HOOKS = tuple(name for name in vars(Stage) if name.startswith("on_"))
