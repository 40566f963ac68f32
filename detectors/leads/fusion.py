"""Makes one series of beats from those that each lead's detector finds.

A beat that most of the trusted leads find is reported at once. Any other is *disputed*, and a
forest weighs two testimonies: of the most trusted lead that found it, and of the most trusted
other. So it takes any number of leads, in any order, and any detector.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import median
from typing import Any

import msgspec
import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.context import Context
from heartwire.detectors.forest import forest_score
from heartwire.detectors.intake.clock import within
from heartwire.detectors.kernel import Samples
from heartwire.detectors.leads.lead import DOUBTED, SAME_BEAT, Lead, PerLead
from heartwire.detectors.leads.witness import TESTIMONY_NAMES, Witness
from heartwire.detectors.qrs.detector import REFRACTORY_SAMPLES
from heartwire.detectors.stage import Component

FEATURE_NAMES = (
    *(
        f"{who}.{name}"
        for who in ("finder", "other")
        for name in (*TESTIMONY_NAMES, "delay", "own_rr", "own_spread")
    ),
    *("support", "other_has_answered", "apart", "rr_spread"),
    *("since", "since_vs_usual", "since_vs_last", "next", "next_vs_usual", "gap_vs_usual"),
    *("next_trust", "next_support"),
)
SUPPORT_FEATURE = FEATURE_NAMES.index("support")

# In samples after the beat. A dispute is heard early, and again when no lead can still answer.
_FIRST_HEARING, _LAST_HEARING = int(0.34 * RATE_HZ), int(1.48 * RATE_HZ)
_SURE_ODDS = 3.0
_TRUSTED = 0.75
_MAIN_LEAD_BONUS = 0.2  # In trust. The beats are timed on one lead for as long as it does well.
_LONGEST_RR = 4 * RATE_HZ
_LARGEST_OFFSET, _OFFSET_STEP, _SAME_SHAPE = 20.0, 0.5, 0.9


class _Claim(msgspec.Struct):
    """That there is a beat at ``position``, on the stream's clock.

    Attributes:
        found: By the lead's number, where it put the beat and how many samples later.
        due: When it is next looked at, if no lead speaks before.
        right_to_time: That of the lead from which it has its position.
        is_beat: None until it has been decided.
    """

    position: float
    found: dict[int, tuple[float, float]]
    due: int
    right_to_time: float = -1.0
    is_beat: bool | None = None


class BeatFusion(Component):
    """Keeps one beat clock: each lead's usual offset from it is learnt, and taken off its beats.

    Attributes:
        due: The index of the sample at which `decide` must next be called.
        log: If training sets it, gets the position and the features of each hearing.
    """

    name = "fusion"
    stored = {"leads": "_witnesses", "last": "_last", "due": "due", "intervals": "_intervals"}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._leads = context.all_leads
        self._forest = context.weights("fusion").arrays["forest"]
        self._witnesses = PerLead(self._leads, Witness)
        self._claims: list[_Claim] = []  # In order of position.
        self._last, self.due = -math.inf, math.inf
        self._intervals: deque[float] = deque(maxlen=7)
        self.log: list[tuple[float, Samples]] | None = None

    def save(self) -> dict[str, Any]:
        return super().save() | {"claims": self._claims}

    def load(self, state: dict[str, Any]) -> None:
        self._claims = msgspec.convert(state.pop("claims"), list[_Claim])
        super().load(state)

    @property
    def only_waits(self) -> bool:
        """Whether there is just one claim, which one lead has made and all others may yet join."""
        claims = self._claims
        if len(claims) != 1 or len(claims[0].found) != 1 or claims[0].is_beat is not None:
            return False
        return self._leads.are_all_good

    def follow_on(self, position: float) -> None:
        """Note the last beat of the time when there was only one lead."""
        self._last = max(self._last, position)

    def hear(self, lead: Lead, position: float, now: int) -> None:
        """Take a beat that a lead's detector decided at the sample ``now``."""
        lead.found.append(position)
        on_clock, claims = position - lead.offset, self._claims
        claim, nearest = None, float(SAME_BEAT)
        for each in claims:
            if abs(each.position - on_clock) < nearest and lead.number not in each.found:
                claim, nearest = each, abs(each.position - on_clock)
        if claim is None:
            claims.append(claim := _Claim(on_clock, {}, max(now, int(on_clock) + _FIRST_HEARING)))
            self.due = min(self.due, claim.due)
        claim.found[lead.number] = position, now - position
        right = lead.trust + (_MAIN_LEAD_BONUS if lead is self._leads.main else 0.0)
        if claim.is_beat is None and right > claim.right_to_time:
            claim.position, claim.right_to_time = on_clock, right
        if len(claims) > 1:
            claims.sort(key=lambda claim: claim.position)

    def decide(self, now: int) -> Iterator[float]:
        """Yield the position of each beat that can now be reported."""
        claims, leads = self._claims, self._leads
        if len(claims) == 1 and self._is_plain(claims[0]):
            yield self._accept(claims[0])
            self._close(claims.pop(), leads.all)
            self.due = math.inf
        else:
            yield from self._settle(now)

    def _is_plain(self, claim: _Claim) -> bool:
        """Tell what nearly every beat comes to, and needs none of the work of a dispute."""
        for lead in self._leads.all:
            if lead.number not in claim.found or not lead.trust > _TRUSTED:
                return False
        is_new = claim.is_beat is None and claim.position - self._last >= REFRACTORY_SAMPLES
        return is_new and self._leads.are_all_good and len(claim.found) == len(self._leads.all)

    def _settle(self, now: int) -> Iterator[float]:
        claims, leads = self._claims, self._leads
        live = [lead for lead in leads.all if lead.state != "lost"]
        for index, claim in enumerate(claims):
            if claim.is_beat is None:
                claim.is_beat = self._verdict(claim, claims[index + 1 :], live, now)
                if claim.is_beat is None:
                    break
                if claim.is_beat:
                    yield self._accept(claim)
        while claims and claims[0].is_beat is not None:
            if not self._is_heard(claims[0], live, now - SAME_BEAT):  # A lead may time it later.
                break
            self._close(claims.pop(0), live)
        for claim in claims:
            if claim.due <= now:
                last = int(claim.position) + _LAST_HEARING
                claim.due = last if last > now else now + SAME_BEAT
        self.due = min([claim.due for claim in claims], default=math.inf)

    def _accept(self, claim: _Claim) -> float:
        self._intervals.append(min(claim.position - self._last, _LONGEST_RR))
        claim.is_beat, self._last = True, claim.position
        return claim.position

    def _verdict(
        self, claim: _Claim, later: list[_Claim], live: list[Lead], now: int
    ) -> bool | None:
        finders = self._finders(claim)
        if not finders or claim.position - self._last < REFRACTORY_SAMPLES:
            return False
        others = [lead for lead in live if lead is not finders[0]]
        if not others:
            return True
        support = sum([x.trust for x in finders]) / (
            finders[0].trust + sum([x.trust for x in others]) + 1e-9
        )
        if len(finders) > 1 and finders[1].trust > _TRUSTED and support > 0.6:
            return True
        is_heard = self._is_heard(claim, live, now)
        is_awaited = any(x.state == "good" and not _has_answered(x, claim) for x in others)
        if is_awaited and not is_heard and now < claim.due:
            return None
        other = max(others, key=lambda lead: lead.trust)
        features = self._describe(claim, later, finders[0], other, support, now)
        if self.log is not None:
            self.log.append((claim.position, features))
        odds = forest_score(self._forest, features)
        # It must not hold up a later beat that the leads agree on.
        is_last = is_heard or (not is_awaited and any(len(each.found) > 1 for each in later))
        return odds > 0 if is_last or abs(odds) > _SURE_ODDS else None

    def _describe(
        self,
        claim: _Claim,
        later: list[_Claim],
        finder: Lead,
        other: Lead,
        support: float,
        now: int,
    ) -> Samples:
        features: list[float] = []
        places, intervals = [], self._intervals or [RATE_HZ]
        usual, since = median(intervals), min(claim.position - self._last, _LONGEST_RR)
        for lead in (finder, other):
            position, delay = claim.found.get(lead.number, (claim.position + lead.offset, -1.0))
            features += self._witnesses.of(lead).testify(position, now, is_own=delay >= 0)
            own = [later - earlier for earlier, later in pairwise(lead.found)] or [usual]
            features += [delay, median(own) / usual, min(own) / max(own)]
            places.append(position - lead.offset)
        features += [support, _has_answered(other, claim), abs(places[0] - places[1])]
        features.append(median([abs(each - usual) for each in intervals]) / usual)
        features += [since, since / usual, since / intervals[-1]]
        rivals = [
            ([x.trust for x in self._finders(each)] or [0.0], each.position) for each in later
        ]
        if rivals:
            trusts, position = max(rivals[:2], key=lambda rival: sum(rival[0]))
            ahead = position - claim.position
            features += [ahead, ahead / usual, (since + ahead) / usual, trusts[0], sum(trusts[:2])]
        else:
            features += [-1.0] * 5
        return np.array(features, np.float32)

    def _finders(self, claim: _Claim) -> list[Lead]:
        """Return the leads that found it, the most trusted first."""
        finders = [lead for lead in self._leads.all if lead.number in claim.found]
        if len(finders) > 1:
            finders.sort(key=lambda lead: -lead.trust)
        return finders

    def _is_heard(self, claim: _Claim, live: list[Lead], now: int) -> bool:
        is_over = now >= int(claim.position) + _LAST_HEARING
        return is_over or all(_has_answered(lead, claim) for lead in live)

    def _close(self, claim: _Claim, live: Sequence[Lead]) -> None:
        """Let every lead learn from the verdict."""
        is_vote_due = not self._leads.are_all_good
        for lead in live:
            witness, found = self._witnesses.of(lead), claim.found.get(lead.number)
            if claim.is_beat and found:
                if witness.confirm(found[0]) > _SAME_SHAPE:
                    # By small steps, so that it follows the common beat and not the ectopic ones.
                    step = found[0] - claim.position - lead.offset
                    offset = lead.offset + within(0.5 * step, _OFFSET_STEP)
                    lead.offset = within(offset, _LARGEST_OFFSET)
            elif claim.is_beat or found:
                witness.overrule(missed=not found)
            is_vote_due = is_vote_due or lead.trust < DOUBTED
        if is_vote_due:
            self._leads.vote()


def _has_answered(lead: Lead, claim: _Claim) -> bool:
    """A detector reports in order, so one that has gone on to a later beat has passed this over."""
    is_past = bool(lead.found) and lead.found[-1] - lead.offset > claim.position
    return is_past or lead.number in claim.found
