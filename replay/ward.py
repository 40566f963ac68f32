"""The simulated ward of ``heartwire demo``. The wearers are scripted; the alerts are not."""

import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator

import msgspec
import numpy as np

from heartwire.detectors.intake.delivery import Delivery
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.settings import Settings
from heartwire.replay.feed import Cue, Feed, make_feed
from heartwire.replay.simulator import (
    AtrialFibrillation,
    Bigeminy,
    Episode,
    LostContact,
    Noise,
    Pacs,
    Pause,
    Pvcs,
    Sinus,
    Steps,
    StShift,
    VentricularTachycardia,
    Wearer,
)
from heartwire.replay.sources import Source
from heartwire.replay.sources.simulated import SimulatedEcg, SimulatedStrap, simulated_signals
from heartwire.stream.backend import Output
from heartwire.stream.messages import EcgMessage, SignalMessage, apply, as_backlog, encode, ref_of

NOTICE = "Synthetic data: every wearer here is simulated."
PAST_S = 3 * 3600.0

_ECG_HZ = {f"bed-{n}": 360 if n == 3 else 250 for n in range(1, 7)} | {"patch-7": 130}
_REPEAT_S = 150.0
_OUT_OF_RANGE_S = 16.0, 42.0
_BUFFERED_PER_LIVE = 5

_PAST_ENDS_S = 15.0  # Before the live signal, as when a patch is changed.
_FIRST_WITH_A_PAST = ("bed-3", "bed-4")  # The likeliest to be opened.
_PAST_MESSAGE_S = 10.0
_MINUTE_S = 60.0


def ward_feeds(*, start_t: float, duration_s: float = math.inf) -> list[Feed]:
    """Return a feed for each wearer. All that they have to show starts within a minute."""
    feeds = [make_feed(each, each.name, start_t=start_t) for each in _recordings()]
    roaming = SimulatedEcg("patch-11", _wearer(11, VentricularTachycardia(24, 7)), 130)
    feeds.append(Feed(roaming.name, _roam(make_feed(roaming, roaming.name, start_t=start_t).cues)))
    return [
        Feed(stream, _sense_contact(itertools.takewhile(lambda cue: cue.due_s <= duration_s, cues)))
        for stream, cues in feeds
    ]


def ward_past(
    settings: Settings, *, until_t: float, duration_s: float = PAST_S
) -> Iterator[tuple[SignalMessage | None, Output]]:
    """Yield the wearers' earlier hours: each message, and what a monitor makes of it."""
    start_t = until_t - duration_s - _PAST_ENDS_S
    for recording in sorted(_earlier_recordings(), key=lambda x: x.name not in _FIRST_WITH_A_PAST):
        monitor = Monitor(stream := recording.name, settings)
        cues = make_feed(recording, stream, start_t=start_t, message_s=_PAST_MESSAGE_S).cues
        for _, message in _sense_contact(
            itertools.takewhile(lambda x: x.due_s <= duration_s, cues)
        ):
            assert isinstance(message, SignalMessage)
            events = apply(message, monitor, delivery := Delivery(ref_of(encode(message))))
            yield message, Output(events, placements=delivery.placements)
        events = monitor.flush(delivery=(delivery := Delivery()))
        yield None, Output(events, placements=delivery.placements)


def _earlier_recordings() -> list[Source]:
    """Each takes seconds to simulate and analyse, so those with several signals are left out."""

    def at(minute: float, minutes: float) -> tuple[float, float]:
        return minute * _MINUTE_S, minutes * _MINUTE_S

    def wearer(seed: int, *script: Episode) -> Wearer:
        rates_bpm = 68 + np.random.default_rng(seed).normal(0, 2.5, 36).cumsum().clip(-10, 14)
        drift = [Sinus(*at(5 * step, 5), bpm) for step, bpm in enumerate(rates_bpm.tolist())]
        return Wearer(seed=seed, script=[*drift, *script])

    well = wearer(1, Pacs(*at(20, 15), every=12), Pacs(*at(110, 25), every=20))
    bigeminal = wearer(4, Pvcs(*at(5, 50), every=15), Bigeminy(*at(32, 6)), Bigeminy(*at(131, 11)))
    fibrillating = wearer(5, AtrialFibrillation(*at(12, 35), 105), AtrialFibrillation(*at(125, 55)))
    unstable = wearer(2, Pvcs(*at(60, 40), every=18), VentricularTachycardia(*at(85, 0.3)))
    ischaemic = wearer(7, Sinus(*at(44, 12), bpm=98), StShift(*at(45, 10), 0.25, ramp_s=90))
    slow = wearer(3, Sinus(*at(70, 25), bpm=42), Pause(*at(82, 0.06)), Pause(*at(150, 0.055)))
    restless = wearer(8, Noise(*at(39, 4), 0.6), LostContact(*at(43, 14)), Noise(*at(100, 2), 0.6))
    running = wearer(6, Sinus(*at(90, 8), bpm=110), Sinus(*at(98, 20), bpm=145))
    return _single_signals(
        well, bigeminal, fibrillating, unstable, ischaemic, slow, restless, running
    )


def _recordings() -> list[Source]:
    well = _wearer(1, Pacs(70, 30, every=7))
    bigeminal = _wearer(4, Sinus(0, _REPEAT_S, bpm=76), Bigeminy(12, 75))
    fibrillating = _wearer(5, AtrialFibrillation(0, _REPEAT_S, bpm=95))
    unstable = _wearer(2, Pvcs(10, 18, every=7), VentricularTachycardia(32, 22))
    # The ST level needs about 10 s for its reference, and then 30 s beyond the limit.
    ischaemic = _wearer(7, Sinus(10, 25, bpm=88), Sinus(35, 35, bpm=100), StShift(11, 75, 0.3, 8))
    slow = _wearer(3, Sinus(0, 30, bpm=64), Pause(14, 3.2), Sinus(30, 45, bpm=42))
    restless = _wearer(8, Noise(20, 10, rms_mv=0.6), LostContact(30, 35))
    running = _wearer(6, Sinus(15, 15, bpm=105), Sinus(30, 45, bpm=140))
    wired = _wearer(
        9, Noise(12, 18, 0.8, lead="II"), LostContact(38, 20, lead="V1"), Pvcs(0, 150, 9)
    )
    jogging = _wearer(10, Sinus(20, 15, bpm=95), Sinus(35, 50, bpm=112), Steps(20, 60, 150, 0.8))
    return [
        *_single_signals(
            well, bigeminal, fibrillating, unstable, ischaemic, slow, restless, running
        ),
        simulated_signals("bed-9", wired, "II", "V1", ppg=True),
        simulated_signals("wrist-10", jogging, ppg=True, acc=True),
    ]


def _single_signals(*wearers: Wearer) -> list[Source]:
    *with_ecg, with_strap = wearers
    devices = zip(_ECG_HZ.items(), with_ecg, strict=True)
    ecgs = (SimulatedEcg(name, wearer, fs) for (name, fs), wearer in devices)
    return [*ecgs, SimulatedStrap("strap-8", with_strap)]


def _wearer(seed: int, *script: Episode) -> Wearer:
    return Wearer(seed=seed, script=script, repeat_s=_REPEAT_S)


def _roam(cues: Iterable[Cue]) -> Iterator[Cue]:
    """Buffer what is due while out of range, and then send it beside the live signal."""
    buffer: deque[SignalMessage] = deque()
    for due_s, message in cues:
        assert isinstance(message, SignalMessage)
        if _OUT_OF_RANGE_S[0] < due_s % _REPEAT_S <= _OUT_OF_RANGE_S[1]:
            buffer.append(message)
            continue
        yield Cue(due_s, message)
        for _ in range(min(len(buffer), _BUFFERED_PER_LIVE)):
            yield Cue(due_s, as_backlog(buffer.popleft()))


def _sense_contact(cues: Iterable[Cue]) -> Iterator[Cue]:
    """Flag the messages in which every lead is off, as a device's lead-off circuit would."""
    for due_s, message in cues:
        if isinstance(message, EcgMessage) and all(
            np.isnan(message.to_array(x)).any() for x in message.all_series
        ):
            message = msgspec.structs.replace(message, contact=False)
        yield Cue(due_s, message)
