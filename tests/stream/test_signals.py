"""Several leads, a pulse and motion, from a publisher to a subscriber."""

import json

import numpy as np
import pytest
from websockets.asyncio.client import connect

from heartwire import InputError, Publisher, RejectedError, subscribe
from heartwire.stream.admission import check_message
from heartwire.stream.messages import decode, ecg_message, encode, encode_json, ppg_message
from tests.stream.rig import Rig
from tests.stream.support import T0, by_stream, ended, every_signal, send_all, take, worker_events


async def test_every_signal_reaches_those_who_ask_and_no_others(service):
    samples = subscribe(service.url, types=["ecg", "ppg", "acc"])
    async with samples, subscribe(service.url) as usual, Publisher(service.url) as publisher:
        await publisher.send_ecg(
            "a", [1, 2], t=T0, fs=250, lead="II", other_leads={"V1": [3, None]}
        )
        await publisher.send_ppg("a", [2051.5, 1e-6], t=T0, fs=64)
        await publisher.send_acc("a", [0], [20], [990], t=T0, fs=25, unit="mg")
        ecg, ppg, acc = await take(samples, 3)
        assert (ecg.samples, ecg.other_leads) == ([1, 2], {"V1": [3, None]})
        assert (ppg.samples, acc.z, acc.unit) == ([2051.5, 1e-6], [990], "mg")
        await publisher.send_rr("b", [800], t=T0)
        assert {each.type for each in await take(usual, 2)} == {"quality"}

        await publisher.send_ecg("c", np.arange(250), t=T0, fs=250, lead="II")
        await publisher.send_ecg("c", -np.arange(1, 251), t=T0, fs=250, lead="V1")
        with pytest.raises(RejectedError, match="other_leads"):
            await publisher.flush()


async def test_a_worker_that_crashes_carries_on_with_every_signal(tmp_path):
    messages, rig = ended(every_signal("bed")), await Rig(tmp_path).restart()
    for part in (messages[:70], messages[70:100], messages[100:]):
        await rig.send(*part)
        await rig.pass_time(9)
        await rig.restart()
    assert by_stream(rig.once_each("bed"))["bed"] == worker_events(messages)


async def test_a_pulse_does_not_hide_that_the_ecg_has_stopped(tmp_path):
    messages, rig = every_signal("bed"), await Rig(tmp_path).restart()
    await rig.send(*messages[:9])
    for pulse in [each for each in messages[9:] if each.type == "ppg"][:12]:
        await rig.pass_time(1)
        await rig.send(pulse)
    [alert] = [each for each in rig.events if each.type == "alert" and not each.signals]
    assert (alert.kind, alert.reason) == ("no_data", "no ECG has arrived for 10 s")


async def test_a_subscriber_that_joins_gets_the_recent_past_of_each(service):
    async with subscribe(service.url, types=["acc"]) as live:
        await send_all(service, every_signal("bed")[:9])
        await take(live, 3)
    url = f"{service.url.replace('http', 'ws')}/v1/subscribe?streams=bed&types=ecg,ppg&recent=60"
    async with connect(url) as socket:
        past = json.loads(await socket.recv())
    assert [each["type"] for each in past] == ["ecg", "ppg"] * 3
    assert len(past[0]["other_leads"]["V1"]) == 250


def test_both_encodings_carry_them_and_a_lone_lead_has_no_new_field():
    for message in every_signal("bed")[:3]:
        assert decode(encode(message)) == message
        from_json = decode(encode_json(message))
        assert from_json.all_series == tuple(
            message.to_array(x).tolist() for x in message.all_series
        )
    assert b"other_leads" not in encode(ecg_message("a", [1], t=0, fs=250))
    assert decode(encode(ppg_message("a", [0.1], t=0, fs=64))).dtype == "float64"


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"type": "ecg", "unit": "uV", "other_leads": {"V1": []}}, "lead 'V1' has 0 samples"),
        ({"type": "ecg", "unit": "uV", "other_leads": {"V" * 65: [1]}}, "a lead's name"),
        ({"type": "ecg", "unit": "uV", "other_leads": {"V1": "AAAA"}, "dtype": "int16"}, "whole"),
        ({"type": "ppg", "fs": 5}, "from 20 to"),
        ({"type": "acc", "x": [0], "y": [0], "z": []}, "equally long"),
        ({"type": "acc", "x": [0], "y": [0], "z": [1], "unit": "counts"}, "one of g, mg"),
        ({"type": "acc", "x": "AAA=", "y": [0], "z": [1], "dtype": "int16"}, "must be an array"),
    ],
)
def test_a_bad_message_is_refused_with_the_cause(fields, cause):
    message = {"stream": "a", "t": 0, "fs": 250, "samples": [1]} | fields
    with pytest.raises(InputError, match=cause):
        check_message(decode(json.dumps(message).encode()))
