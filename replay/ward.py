"""The simulated ward of ``heartwire demo``. The wearers are scripted; the alerts are not."""

import itertools
import math
from collections.abc import Iterable, Iterator

import msgspec
import numpy as np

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
from heartwire.stream.messages import EcgMessage

NOTICE = "Synthetic data: every wearer here is simulated."

_REPEAT_S = 150.0


def ward_feeds(*, start_t: float, duration_s: float = math.inf) -> list[Feed]:
    """Return a feed for each wearer. All that they have to show starts within a minute."""
    feeds = [make_feed(each, each.name, start_t=start_t) for each in _recordings()]
    return [
        Feed(stream, _sense_contact(itertools.takewhile(lambda cue: cue.due_s <= duration_s, cues)))
        for stream, cues in feeds
    ]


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
        SimulatedEcg("bed-1", well, fs=250),
        SimulatedEcg("bed-2", bigeminal, fs=250),
        SimulatedEcg("bed-3", fibrillating, fs=360),
        SimulatedEcg("bed-4", unstable, fs=250),
        SimulatedEcg("bed-5", ischaemic, fs=250),
        SimulatedEcg("bed-6", slow, fs=250),
        SimulatedEcg("patch-7", restless, fs=130),
        SimulatedStrap("strap-8", running),
        simulated_signals("bed-9", wired, "II", "V1", ppg=True),
        simulated_signals("wrist-10", jogging, ppg=True, acc=True),
    ]


def _wearer(seed: int, *script: Episode) -> Wearer:
    return Wearer(seed=seed, script=script, repeat_s=_REPEAT_S)


def _sense_contact(cues: Iterable[Cue]) -> Iterator[Cue]:
    """Flag the messages in which every lead is off, as a device's lead-off circuit would."""
    for due_s, message in cues:
        if isinstance(message, EcgMessage) and all(
            np.isnan(message.to_array(x)).any() for x in message.all_series
        ):
            message = msgspec.structs.replace(message, contact=False)
        yield Cue(due_s, message)
