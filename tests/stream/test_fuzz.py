"""Seeded damage to messages and checkpoints, beside a stream that must not notice."""

import random

import msgspec

from heartwire.detectors.monitor import Monitor
from heartwire.stream import checkpoint
from heartwire.stream.messages import FeedbackMessage, encode, encode_json
from heartwire.stream.requests import ClustersRequest, SimilarBeatsRequest
from tests.stream.support import LONG, T0, ecg_messages, ended, racing, rr_message, worker_events

ROUNDS = 20 if LONG else 1
ODD_VALUES = [
    *(None, True, 0, -1, 2**63, -(2**63), 5e-324, 1e10, -1e10, 1e308, "", "\x00", "é" * 999),
    *(float("nan"), float("inf"), b"\xff" * 8, [], [None], [[1]], [1e308, -1e308] * 99, {"a": {}}),
]


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 8])):
        start = rng.randrange(min(len(data), rng.choice([16, 128, len(data)])) + 1)
        stop = start + rng.choice([0, 1, 1, 4, len(data)])
        data[start:stop] = rng.choice([rng.randbytes(rng.choice([0, 1, 1, 4])), data[:start], b"9"])
    return bytes(data)


def with_odd_field(message, rng):
    fields = msgspec.msgpack.decode(encode(message))
    for name in rng.sample([*fields, "extra"], rng.choice([1, 2])):
        fields[name] = rng.choice(ODD_VALUES)
    return rng.choice([msgspec.json, msgspec.msgpack]).encode(fields)


async def test_damaged_messages_are_taken_or_rejected_and_never_fail_a_monitor(rig):
    rng, good = random.Random(1), ended(ecg_messages("good"))
    seeds = [
        *ecg_messages("ecg", 3),
        rr_message("rr"),
        FeedbackMessage(stream="ecg", label="V", t=T0 + 1),
        FeedbackMessage(stream="rr", label="AF", t=T0, cluster=0),
        ClustersRequest(stream="ecg"),
        SimilarBeatsRequest(stream="ecg", t=T0 + 1),
    ]
    for message in good:
        records = []
        for seed in rng.choices(seeds, k=30 * ROUNDS):
            encoded = rng.choice([encode, encode_json])(seed)
            records += [
                (seed.stream, each) for each in (damaged(encoded, rng), with_odd_field(seed, rng))
            ]
        await rig.send_raw(records)
        await rig.send(message)
    # A long run is slow enough to pass for a live sensor, whose delay is reported.
    analysed = [each for each in rig.events if each.stream == "good" and "/delay/" not in each.id]
    assert analysed == worker_events(good)
    assert not [reason for reason in rig.reasons if "monitor failed" in reason]
    assert rig.metric("messages_total") + len(rig.reasons) == len(good) * (1 + 60 * ROUNDS)
    assert rig.metric("messages_total") > 200 < len(rig.reasons)


async def test_damaged_checkpoints_are_reported_and_their_streams_start_afresh(rig):
    rng, good = random.Random(2), ended(ecg_messages("good"))
    await rig.send(*good[:30], *ecg_messages("ecg", 10), racing("rr"))
    await rig.worker.save_all()
    sound = dict(rig.journal.checkpoints())

    broken = {}
    for number in range(200 * ROUNDS):
        name, source = f"damaged-{number}", rng.choice(["ecg", "rr"])
        saved = msgspec.structs.replace(checkpoint.unpack(sound[source], source), stream=name)
        # Half get past the checkpoint's checksum, and so reach the monitor's own reader.
        inner = msgspec.structs.replace(saved, snapshot=damaged(saved.snapshot, rng))
        data = inner.pack() if number % 2 else damaged(saved.pack(), rng)
        if data != saved.pack():
            broken[name] = data
    await rig.journal.write_checkpoints([(0, name, data) for name, data in broken.items()])

    await rig.restart()
    reported = {body.stream for body, _ in rig.replies}
    for name in broken.keys() - reported:
        # Damage can miss all that matters, as in bytes added after the end.
        snapshot = checkpoint.unpack(broken[name], name).snapshot
        whole = checkpoint.unpack(sound[source := Monitor.restore(snapshot).stream], source)
        assert Monitor.restore(snapshot).snapshot() == whole.snapshot
    assert len(reported) > 0.9 * len(broken)

    rig.events[:] = [each for each in rig.events if each.stream == "good"]
    await rig.send(*(rr_message(name, t=T0 + 99) for name in reported), *good[30:])
    assert [each for each in rig.events if each.stream == "good"] == worker_events(good)
    assert {each.stream for each in rig.events if each.type == "beat"} == reported | {"good"}
