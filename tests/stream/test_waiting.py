"""Uploads on a log that cannot hold them back, as Kafka's cannot."""

import random
import time

import msgspec
import pytest

from heartwire.stream.backend import HEARTBEAT, HEARTBEAT_KEY, NOBODY, Sender
from heartwire.stream.load import load_of
from heartwire.stream.local.journal import PARTITION, Journal
from heartwire.stream.messages import EndMessage, as_backlog, ecg_message, encode, encode_json
from heartwire.stream.worker import Worker, processor
from tests.stream.support import T0, racing, rr_message

LONG_S = 300


def long_messages(stream, count, *, is_flagged=True):
    messages = [rr_message(stream, [1000] * LONG_S, T0 + n * LONG_S) for n in range(count)]
    return list(map(as_backlog, messages)) if is_flagged else messages


def fresh(stream, second=0):
    return rr_message(stream, [1000], round(time.time()) + second)


async def read(rig, *messages, sender=NOBODY):
    records = [(each.stream, encode(each), time.time(), sender) for each in messages]
    await rig.worker.analyse(rig.journal.append(records), may_set_aside=True)


async def work_off(rig):
    while rig.worker.waiting_count:
        await rig.worker.take_turn()


@pytest.fixture
def applied(monkeypatch):
    """Every message that reaches a monitor."""
    real, messages = processor.apply, []

    def apply(message, *rest):
        messages.append(message)
        return real(message, *rest)

    monkeypatch.setattr(processor, "apply", apply)
    return messages


@pytest.mark.parametrize("encoding", [encode, encode_json])
def test_work_is_told_in_either_encoding(encoding):
    message = ecg_message("a", [0.25] * 60_000, t=T0, fs=200)
    load = load_of(encoding(message), T0 + 3600)
    assert load.work_s == pytest.approx(300, rel=0.3)
    assert (load.is_backlog, load.is_flagged) == (True, False)
    assert not load_of(encoding(message), T0 + 300).is_backlog
    assert not load_of(encoding(rr_message("a")), T0 + 3600).is_backlog


@pytest.mark.parametrize("is_flagged", [True, False])
async def test_other_wearers_the_heartbeat_and_the_live_signal_pass_an_upload(
    rig, applied, is_flagged
):
    upload, live = long_messages("patch", 12, is_flagged=is_flagged), fresh("patch")
    await read(rig, *upload, racing("bed"), live)
    heartbeat = HEARTBEAT_KEY, HEARTBEAT, time.time(), Sender("node")
    await rig.worker.analyse(rig.journal.append([heartbeat]), may_set_aside=True)
    assert ("bed", "tachycardia", "raised") in rig.take_steps()
    assert [origin for _, origin in rig.replies] == ["node"]
    assert applied.index(live) <= 4
    assert rig.metric("waiting") >= 9
    assert rig.worker.progress[PARTITION].saved == 0
    await work_off(rig)
    assert [each for each in applied if each in upload] == upload


async def test_an_unflagged_replay_keeps_its_order(rig, applied):
    messages = [*long_messages("a", 6, is_flagged=False), rr_message("a", t=T0 + 6 * LONG_S)]
    await read(rig, *messages)
    await work_off(rig)
    assert applied == messages


async def test_an_end_waits_for_the_backlog_before_it(rig, applied):
    await read(rig, *(upload := long_messages("a", 6)), EndMessage(stream="a"))
    await work_off(rig)
    assert applied[:6] == upload
    assert rig.events[-1].type == "end"


async def test_uploads_take_turns(rig, applied):
    await read(rig, *long_messages("a", 12), *long_messages("b", 2))
    await work_off(rig)
    assert [each.stream for each in applied[:8]].count("b") == 2


async def test_what_does_not_fit_in_memory_is_read_again(rig, applied, monkeypatch):
    monkeypatch.setattr("heartwire.stream.worker.waiting.MOST_HELD_BYTES", 5000)
    await read(rig, *(upload := long_messages("a", 6)))
    await work_off(rig)
    assert applied == upload


async def test_a_live_message_that_passes_does_not_make_the_backlog_a_resend(rig, applied):
    messages = [*long_messages("a", 6), fresh("a")]
    for _ in range(2):
        for number, message in enumerate(messages):
            await read(rig, message, sender=Sender("x", "session", number))
    await work_off(rig)
    assert sorted(map(messages.index, applied)) == list(range(7))


async def test_input_that_is_waiting_is_not_silence(rig):
    await rig.send(rr_message("a", t=T0 - 1.6))
    await read(rig, *(rr_message("a", [1000] * 50, T0 + 50 * n) for n in range(8)))
    await rig.pass_time(11)
    assert rig.worker.waiting_count
    assert not rig.take_steps()


@pytest.mark.parametrize("seed", range(4))
async def test_a_new_owner_keeps_the_order_in_which_live_signal_passed(rig, applied, seed):
    """Or it would make other events of the same input. Its journal keeps all, as Kafka does."""
    rng, order = random.Random(seed), []
    rig.limits = msgspec.structs.replace(rig.limits, checkpoint_s=3600)
    messages = [*long_messages("a", 10), *(fresh("a", n) for n in range(10))]
    arriving = sorted(messages, key=lambda _: rng.random())

    def check_order():
        """What is applied again must follow the checkpoint just as it did."""
        first = order.index(applied[0]) if applied and applied[0] in order else len(order)
        shared = min(len(order) - first, len(applied))
        assert order[first : first + shared] == applied[:shared]
        order.extend(applied[shared:])
        applied.clear()

    while arriving:
        count = rng.randint(1, 6)
        await read(rig, *arriving[:count])
        del arriving[:count]
        for _ in range(rng.randint(0, 1)):
            await rig.worker.take_turn()
        if rng.random() < 0.5:
            check_order()
            rig.journal = journal = Journal(rig.database, rig.disk, lambda _: None)
            rig.worker = Worker(journal, rig.settings, rig.limits, rig.metrics)
            checkpoints = journal.checkpoints()
            await rig.worker.take_over(PARTITION, journal.progress, checkpoints, journal.end_offset)
            for records in journal.unsaved_input(3):
                await rig.worker.analyse(records, may_set_aside=True)
                await rig.worker.take_turn()
    await work_off(rig)
    check_order()
    assert sorted(map(messages.index, order)) == list(range(20))
