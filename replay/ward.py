"""The simulated ward of ``heartwire demo``. The wearers are scripted; the alerts are not."""

import itertools
import math
from collections.abc import Iterable, Iterator

import msgspec
import numpy as np

from replay.feed import Cue, Feed, make_feed
from replay.simulator import (
    AtrialFibrillation,
    Bigeminy,
    Episode,
    LostContact,
    Pacs,
    Pause,
    Pvcs,
    Sinus,
    Wearer,
)
from replay.sources import Recording
from replay.sources.simulated import SimulatedEcg, SimulatedStrap
from stream.messages import EcgMessage

NOTICE = "Synthetic data: every wearer here is simulated."

_REPEAT_S = 90.0


def ward_feeds(*, start_t: float, duration_s: float = math.inf) -> list[Feed]:
    """Return a feed for each wearer. All that they have to show starts within a minute."""
    feeds = [make_feed(each, each.name, start_t=start_t) for each in _recordings()]
    return [
        Feed(stream, _sense_contact(itertools.takewhile(lambda cue: cue.due_s <= duration_s, cues)))
        for stream, cues in feeds
    ]


def _recordings() -> list[Recording]:
    ectopic = _wearer(1, Pacs(20, 20, every=7), Pvcs(50, 30, every=8))
    racing = _wearer(2, Sinus(5, 35, bpm=145))
    slow = _wearer(3, Sinus(8, 45, bpm=40))
    pausing = _wearer(4, Sinus(0, 35, bpm=88), Pause(12, 4), Bigeminy(40, 25))
    fibrillating = _wearer(5, AtrialFibrillation(0, _REPEAT_S, bpm=90), LostContact(25, 8))
    running = _wearer(6, Sinus(15, 15, bpm=105), Sinus(30, 35, bpm=150))
    return [
        SimulatedEcg("bed-1", ectopic, fs=250),
        SimulatedEcg("bed-2", racing, fs=250),
        SimulatedEcg("bed-3", slow, fs=360),
        SimulatedEcg("bed-4", pausing, fs=250),
        SimulatedEcg("patch-5", fibrillating, fs=130),
        SimulatedStrap("strap-6", running),
    ]


def _wearer(seed: int, *script: Episode) -> Wearer:
    return Wearer(seed=seed, script=script, repeat_s=_REPEAT_S)


def _sense_contact(cues: Iterable[Cue]) -> Iterator[Cue]:
    """Flag the messages in which an electrode is off, as a device's lead-off circuit would."""
    for due_s, message in cues:
        if isinstance(message, EcgMessage) and np.isnan(message.to_array()).any():
            message = msgspec.structs.replace(message, contact=False)
        yield Cue(due_s, message)
