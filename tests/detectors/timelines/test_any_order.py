"""Real records, with any of their messages delayed, repeated and reordered."""

import math
import os
import random

import pytest

from tests.detectors.support import alerts, beat_times
from tests.detectors.timelines.support import GRAVE, cut, deliver, in_turn, recording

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
