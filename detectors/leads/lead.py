"""The leads of a stream, which share one clock and one count of samples."""

import math
import weakref
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.conditioning.bridge import LIVE
from heartwire.detectors.conditioning.conditioner import Conditioner
from heartwire.detectors.conditioning.filters import FilteredEcg
from heartwire.detectors.events import QualityState
from heartwire.detectors.inputs import MAX_LEADS
from heartwire.detectors.leads.noise import Noise
from heartwire.detectors.stage import LabelledBeat
from heartwire.detectors.state import Stateful

SAME_BEAT = int(0.16 * RATE_HZ)  # Two leads may time a wide complex this far apart.

_FORGET_S = 300.0
_TOGETHER_S = 1.0
_FIRST_TRUST, _NEWCOMER_TRUST = 0.7, 0.4
DOUBTED, _TRUSTED, _CLEARLY_BETTER = 0.35, 0.7, 0.2

Part = TypeVar("Part", bound=Stateful)


class Lead(Stateful):
    """One lead, and its standing among the others.

    Attributes:
        number: Its own for as long as the stream lasts. A name may change.
        noise: Tells the stages when not to learn from it. The labeller keeps it up to date.
        trust: From 0 to 1, how well it has lately shown the stream's beats and nothing else.
        state: ``good`` while it has a say, ``poor`` while it is outvoted, ``lost`` without a
            signal, and ``warming_up`` from then until it has earned a say.
        is_followed: Whether the stages learn its beats, so that it is ready to have a say.
        live_s: When its signal last came back, if it has ever had company.
        lost_s: Likewise, when it last went.
        offset: By how many samples it times a beat later than the stream does.
        found: Where its own detector has put its latest beats.
        beat: The beat that is being announced, as it looks in this lead.
    """

    stored = (
        *("number", "name", "ecg", "conditioner", "noise"),
        *("trust", "state", "is_followed", "live_s", "lost_s", "heard_s", "offset", "found"),
    )

    def __init__(self, number: int = 0, name: str | None = None) -> None:
        self.number, self.name = number, name
        self.ecg = FilteredEcg()
        self.conditioner = Conditioner(self.ecg)
        self.noise = Noise()
        self.trust, self.is_followed = _FIRST_TRUST, True
        self.state: QualityState = "good"
        self.live_s = self.lost_s = -math.inf
        self.heard_s = self.offset = 0.0
        self.found: deque[float] = deque(maxlen=4)
        self.beat = LabelledBeat(0.0, None)

    @property
    def title(self) -> str:
        return self.name or "ECG"

    def position_of(self, position: float) -> float:
        """Return where the stream's beat at ``position`` lies in this lead."""
        expected = position + self.offset
        for found in reversed(self.found):
            if abs(found - expected) < SAME_BEAT:
                return found
        return expected


class Leads(Stateful):
    """The leads in the order in which they came. The tuples are replaced when they change.

    Attributes:
        voting: Those that have a say. While none has a signal, those that last had.
        main: The first of them.
        are_all_good: Whether there are several, and each has a signal and a say.
        followers: What is told after each vote.
    """

    stored = {"next_number": "_next_number", "sent": "sent"}

    def __init__(self) -> None:
        self.main = Lead()
        self.all: tuple[Lead, ...] = (self.main,)
        self.voting: tuple[Lead, ...] = self.all
        self.are_all_good = False
        self.sent: list[str | None] = []  # The names in the last message.
        self._next_number = 1
        self.followers: list[weakref.ref[PerLead[Any]]] = []

    def save(self) -> dict[str, Any]:
        voting = [lead.number for lead in self.voting]
        return super().save() | {"all": [lead.save() for lead in self.all], "voting": voting}

    def load(self, state: dict[str, Any]) -> None:
        leads, voting = state.pop("all"), state.pop("voting")
        super().load(state)
        self.all = tuple(Lead() for _ in leads[:MAX_LEADS])
        for lead, saved in zip(self.all, leads, strict=True):
            lead.load(saved)
        if len({(each.ecg.count, each.conditioner.inputs) for each in self.all}) > 1:
            raise ValueError("the leads are out of step")
        self.voting = tuple(lead for lead in self.all if lead.number in voting)
        self.main = self.voting[0]
        self._note_harmony()

    def expect(self, names: Sequence[str | None], now_s: float) -> None:
        """Make sure of a lead for each name in a message, and forget those that are long gone."""
        first, *others = names
        last = next((lead for lead in self.all if [lead.name] == self.sent[:1]), self.main)
        if last.name not in others and all(lead.name != first for lead in self.all):
            # A device that switches its only lead, or begins or ceases to name it, goes on.
            is_switch = len(self.all) == 1 and not others
            if is_switch or first is None or last.name is None:
                last.name = first
        self.sent = list(names)
        known = {lead.name for lead in self.all}
        joining = [self._join(name, now_s) for name in names if name not in known]
        absent = sorted((x for x in self.all if x.name not in names), key=lambda x: -x.heard_s)
        kept = [x for x in absent[: MAX_LEADS - len(names)] if now_s - x.heard_s < _FORGET_S]
        if joining or len(kept) < len(absent):
            self.all = (*(x for x in self.all if x.name in names or x in kept), *joining)
            self.vote()

    def follow_signals(self, now_s: float) -> None:
        """Note which leads have just lost or regained their signal."""
        changed = [x for x in self.all if (x.conditioner.condition == LIVE) == (x.state == "lost")]
        others_go_on = any(
            x.state == "good" and x not in changed and now_s - x.live_s > _TOGETHER_S
            for x in self.all
        )
        for lead in changed:
            if lead.state != "lost":
                lead.state, lead.lost_s = "lost", now_s
            elif others_go_on:
                lead.state, lead.trust, lead.live_s = "warming_up", _NEWCOMER_TRUST, now_s
            else:
                lead.state, lead.live_s = "good", now_s
        self.vote()

    def vote(self) -> None:
        """Give or take each lead's say. Where all do badly, as in VF, nothing changes."""
        live = [lead for lead in self.all if lead.state != "lost"]
        best = max((lead.trust for lead in live if lead.state == "good"), default=-1.0)
        for lead in live:
            if lead.trust < DOUBTED and best > _TRUSTED:
                lead.state = "poor"
            elif lead.trust > min(_TRUSTED, best + _CLEARLY_BETTER):
                lead.state = "good"
        voting = tuple(lead for lead in live if lead.state == "good")
        if not voting:
            voting = tuple(lead for lead in self.voting if lead in self.all) or self.all[:1]
        for lead in self.all:
            lead.is_followed = lead.state != "lost" or lead in voting
        if voting != self.voting:
            self.voting, self.main = voting, voting[0]
        for follower in self.followers:
            if per_lead := follower():
                per_lead.catch_up()
        self._note_harmony()

    def _note_harmony(self) -> None:
        self.are_all_good = len(self.all) > 1 and all(lead.state == "good" for lead in self.all)

    def _join(self, name: str | None, now_s: float) -> Lead:
        lead = Lead(self._next_number, name)
        self._next_number += 1
        lead.heard_s = now_s
        lead.conditioner.fall_in(self.main.conditioner)
        if lead.ecg.count:
            lead.conditioner.interrupt()
            lead.state = "lost"
        return lead


class PerLead(Stateful, Generic[Part]):
    """What a stage keeps for each lead. A part comes and goes with its lead.

    Args:
        make: Must not hold the stage, or a monitor would not be freed at once.

    Attributes:
        all: The parts of all the leads.
        voting: Those of the leads that have a say, the main one first.
    """

    def __init__(self, leads: Leads, make: Callable[[Lead], Part]) -> None:
        self._leads, self._make = leads, make
        self._of: dict[Lead, Part] = {}
        self._seen: tuple[tuple[Lead, ...], ...] = ()
        self.catch_up()
        leads.followers.append(weakref.ref(self))

    def save(self) -> dict[str, Any]:
        return {
            str(x.number): part.save() for x, part in zip(self._leads.all, self.all, strict=True)
        }

    def load(self, state: dict[str, Any]) -> None:
        for lead, part in self._of.items():
            if saved := state.get(str(lead.number)):
                part.load(saved)

    def of(self, lead: Lead) -> Part:
        return self._of[lead]

    def catch_up(self) -> None:
        leads = self._leads
        if self._seen != (leads.all, leads.voting):
            self._seen = leads.all, leads.voting
            self._of = {x: self._of.get(x) or self._make(x) for x in leads.all}
            self.all = list(self._of.values())
            self.voting = [self._of[lead] for lead in leads.voting]


def as_first_lead(state: dict[str, Any], *names: str) -> dict[str, Any]:
    """Move ``names`` of a state that knew only one lead into that of a `PerLead`, ``leads``."""
    part = {name: state.pop(name) for name in names if name in state}
    return state | {"leads": {"0": part}}
