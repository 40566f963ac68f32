"""The promises that every stage keeps, as checks that users can run on their own."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise, zip_longest

import numpy as np
from numpy.typing import ArrayLike

from heartwire.detectors.events import Event, Finding
from heartwire.detectors.inputs import as_series
from heartwire.detectors.kernel import Floats, Samples
from heartwire.detectors.kinds import STAGE_FAULT
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.settings import Plugin, Settings
from heartwire.replay import simulator as sim

START_T = 1_736_935_200.0
_DURATION_S = 150
_SCRIPT = (
    sim.Sinus(8, 25, bpm=150),
    sim.LostContact(36, 3),
    sim.Pause(48, 6),
    sim.Bigeminy(58, 14),
    sim.Noise(74, 6),
    sim.VentricularTachycardia(84, 5),
    sim.AtrialFibrillation(92, 50),
)
_SPANS_S = (0, 20), (20.6, 128), (133, 1e9)
_CUTS = 100


@dataclass(frozen=True)
class Signal:
    """ECG in mV, or RR intervals in ms if there is no ``fs``. Only ``spans_s`` of samples are sent.

    Attributes:
        is_pulse: The values are an optical pulse instead.
    """

    values: Floats
    fs: float | None = None
    spans_s: tuple[tuple[float, float], ...] = ((0, 1e9),)
    other_leads: Mapping[str, Floats] = field(default_factory=dict)
    is_pulse: bool = False

    def push(self, monitor: Monitor, start: int, stop: int, lap: int = 0) -> list[Event]:
        values, fs = self.values, self.fs
        if fs is None:
            t = START_T + (lap * values.sum() + values[:start].sum()) / 1000
            return monitor.push_rr(values[start:stop], t=t)
        events = []
        for begin_s, end_s in self.spans_s:
            first, last = max(start, int(begin_s * fs)), min(stop, int(end_s * fs))
            if first >= last:
                continue
            t = START_T + (lap * len(values) + first) / fs
            if self.is_pulse:
                events += monitor.push_ppg(values[first:last], t=t, fs=fs)
            else:
                others = {name: each[first:last] for name, each in self.other_leads.items()}
                events += monitor.push_ecg(values[first:last], t=t, fs=fs, other_leads=others)
        return events

    def run(
        self, settings: Settings, cuts: Iterable[int] = (), *, restore: bool = False
    ) -> list[Event]:
        """Return all the events, with the input cut at ``cuts`` and perhaps restored at each."""
        monitor, events = Monitor("battery", settings), []
        for span in pairwise(sorted({0, len(self.values), *cuts})):
            events += self.push(monitor, *span)
            if restore:
                monitor = Monitor.restore(monitor.snapshot(), settings)
        return events + monitor.flush()


def eventful_ecg(fs: float) -> Signal:
    """Return several arrhythmias, with noise, a flat stretch, and a short and a long hole."""
    samples_mv = sim.simulate(_DURATION_S, fs=fs, seed=3, script=_SCRIPT).samples_mv
    samples_mv[int(44 * fs) : int(46 * fs)] = 0.25
    return Signal(as_series(samples_mv, "ecg_mv"), fs, _SPANS_S)


def eventful_leads(fs: float) -> Signal:
    """Return the same with two more leads, which have troubles of their own too."""
    script = (*_SCRIPT, sim.Noise(22, 10, 0.8, lead="V1"), sim.LostContact(100, 10, lead="V5"))
    wearer, signal = sim.Wearer(seed=3, script=script), eventful_ecg(fs)
    length = len(signal.values)
    return replace(
        signal, other_leads={x: _take(wearer.pieces(fs, x), length) for x in ("V1", "V5")}
    )


def eventful_pulse(fs: float) -> Signal:
    counts = _take(sim.Wearer(seed=3, script=_SCRIPT).pulse_pieces(fs), round(_DURATION_S * fs))
    return Signal(counts, fs, _SPANS_S, is_pulse=True)


def eventful_rr() -> Signal:
    beats_s = sim.simulate(4 * _DURATION_S, seed=3, script=_SCRIPT).beat_times_s
    return Signal(np.round(1000 * np.diff(beats_s)))


def check_stages(
    *stages: Plugin,
    settings: Settings | None = None,
    ecg_mv: ArrayLike | None = None,
    fs: float = 250.0,
) -> None:
    """Run ``stages``, and the plugins in ``settings``, on simulated streams of each kind.

    Nothing may raise or be too large to store, every event needs its own id, and neither the size
    of the chunks nor a restore between them may change an event.

    Args:
        ecg_mv: A recording at ``fs`` Hz to try as well, if ours never moves your stage to speak.

    Raises:
        AssertionError: With the promise that was broken, and the first event that shows it.
    """
    settings = settings or Settings()
    settings = settings.replace(stages=(*settings.stages, *stages))
    signals = [eventful_ecg(130.6), eventful_leads(360), eventful_rr(), eventful_pulse(25)]
    if ecg_mv is not None:
        signals.append(Signal(as_series(ecg_mv, "ecg_mv"), fs))
    for signal in signals:
        cuts = np.random.default_rng(0).integers(len(signal.values), size=_CUTS).tolist()
        expected = signal.run(settings)
        _check_events(expected)
        for change, events in (
            ("cutting the input into other chunks", signal.run(settings, cuts)),
            (
                "a restore (is all of the state in `stored`?)",
                signal.run(settings, cuts, restore=True),
            ),
        ):
            _check_events(events)
            for wanted, found in zip_longest(expected, events):
                if wanted != found:
                    raise AssertionError(
                        f"{change} changed the events:\n{wanted!s:.500}\n{found!s:.500}"
                    )


def _take(pieces: Iterator[Samples], length: int) -> Floats:
    return np.concatenate(list(islice(pieces, _DURATION_S + 1)), dtype=np.float64)[:length]


def _check_events(events: list[Event]) -> None:
    ids = set()
    for event in events:
        if isinstance(event, Finding) and event.kind == STAGE_FAULT.name:
            raise AssertionError(event.reason)
        if event.id in ids:
            raise AssertionError(f"two events have the id {event.id}, so one would be dropped")
        if event.t > event.at:
            raise AssertionError(f"{event.id} lies after the moment at which it was decided")
        ids.add(event.id)
