"""Real records, with any of their messages delayed, repeated and reordered."""

import math
import os
import random

import numpy as np
import pytest

from heartwire import InputError, Monitor
from heartwire.detectors.intake.delivery import Delivery
from heartwire.replay import simulator as sim
from tests.detectors.support import alerts, beat_times, of_type
from tests.detectors.timelines.support import GRAVE, assert_sound, cut, deliver, in_turn, recording

RECORDS = [("mitdb/205", 220, 340), ("cudb/cu01", 150, 270), ("field/arrest", 0, None)]
SEEDS = range(200 if os.environ.get("HEARTWIRE_LONG_TESTS") else 8)


def disturbed(messages, dice):
    """Hold back runs of messages and single ones, as an outage and a lossy link do."""
    sent, share = list(messages), dice.choice([0, 0.03, 0.1, 0.3])
    for _ in range(dice.randrange(4)):
        first = dice.randrange(len(sent))
        held = list(range(first, min(first + dice.randint(1, 40), len(sent))))
        back_t = messages[held[-1]].received_t + dice.uniform(0, 30)
        dice.choice([list.sort, list.reverse, dice.shuffle])(held)
        per_s, backlog = dice.choice([2, 10, 1000]), dice.random() < 0.5
        for place, index in enumerate(held):
            sent[index] = sent[index]._replace(received_t=back_t + place / per_s, backlog=backlog)

    def delayed(message):
        return message._replace(received_t=message.received_t + dice.expovariate(1 / 5))

    sent = [delayed(each) if dice.random() < share else each for each in sent]
    return in_turn(sent, [delayed(each) for each in sent if dice.random() < share])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("name", "start_s", "stop_s"), RECORDS)
def test_no_grave_alert_is_lost_and_no_episode_ends_before_it_began(
    data_dir, name, start_s, stop_s, seed
):
    dice = random.Random(seed)
    messages = cut(*recording(data_dir / name, start_s, stop_s), size_s=dice.choice([0.5, 1, 4]))
    if seed % 3 == 2:
        messages = [each._replace(t=each.t + dice.uniform(-0.03, 0.03)) for each in messages]
    undisturbed = deliver(messages).events
    run = deliver(disturbed(messages, dice), by_worker=dice.random() < 0.7)  # It checks the ends.
    ends_t = {x.episode: x.t for x in alerts(undisturbed, state="cleared")}
    grave = [x for x in alerts(undisturbed) if x.kind in GRAVE]
    assert grave
    for wanted in grave:
        found_t = [x.t for x in alerts(run.events, wanted.kind)]
        assert any(wanted.t - 5 < t < ends_t[wanted.episode] for t in found_t), wanted.kind
    placed = sum(x.count for each in run.deliveries for x in each.placements)
    assert placed == sum(len(each.values) for each in messages)
    assert run.monitor.next_wearing == 1
    until_t = min([x.t - 5 for x in grave if x.kind == "vf"], default=math.inf)
    found, expected = (sum(beat_times(x) < until_t) for x in (run.events, undisturbed))
    assert found == pytest.approx(expected, rel=0.04)


def babble(dice, count):
    """Yield calls from several senders of every signal, whose clocks and habits are anything."""
    wave = sim.simulate(120, seed=1, script=[sim.Pause(50, 9)]).samples_mv.astype(float)
    kinds = dice.choice([["ecg"], ["rr"], ["ecg", "ppg", "acc"], ["ecg", "rr", "ppg"]])
    senders = [[dice.choice(kinds), dice.choice([0, 20, 4000, 1e8]), 0] for _ in range(5)]
    for index in range(count):
        kind, t, at = sender = senders[number := min(dice.randrange(5), dice.randrange(5))]
        if dice.random() < 0.08:
            t += dice.choice([-3000, -30, -2, -1, -0.1, 0.1, 1, 2, 30, 3000, 1e7])
        size = dice.choice([0, 1, 50, 250, 250, 250, 250, 2500])
        values = np.take(wave, range(at, at + size), mode="wrap")
        fields = {"t": t, "backlog": number == 2 or dice.random() < 0.03}
        if kind == "rr":
            arguments = [np.round(800 + 300 * values[: size // 100]) * (dice.random() > 0.05)]
            fields["contact"] = dice.random() > 0.05
        else:
            arguments, fields["fs"] = [values] * (3 if kind == "acc" else 1), 250
        sender[1:] = t + (arguments[0].sum() / 1000 if kind == "rr" else size / 250), at + size
        yield f"push_{kind}", arguments, fields, (index, index / 2, str(number % 3))
        if dice.random() < 0.02:
            yield "flush", [], {"backlog": dice.random() < 0.5}, (index, index / 2)


@pytest.mark.parametrize("seed", SEEDS)
def test_whatever_comes_is_accounted_for_and_survives_a_snapshot(seed):
    dice = random.Random(seed)
    calls = [*babble(dice, 150), ("flush", [], {}, ())]
    plain, restored, events = Monitor("patch-7"), Monitor("patch-7"), []
    sent = placed = 0
    for name, arguments, fields, origin in calls:
        one, other = (Delivery(*origin[: 1 if seed % 2 else 3]) for _ in range(2))
        if dice.random() < 0.1:
            restored = Monitor.restore(restored.snapshot())
        try:
            events += (news := getattr(plain, name)(*arguments, **fields, delivery=one))
        except InputError:
            continue
        assert (getattr(restored, name)(*arguments, **fields, delivery=other), other) == (news, one)
        sent += len(arguments[0]) if "fs" in fields else 0
        placed += sum(each.count for each in one.placements)
    assert_sound(of_type(events, "alert"), is_over=True)
    assert plain.summary() == restored.summary()
    routers = plain._signals.routers.values()
    counts = [router.roster.totals._counts for router in routers]
    left_out = sum(x.get("repeated_samples", 0) + x.get("covered_samples", 0) for x in counts)
    assert placed + left_out == sent
