import asyncio
import time

import msgspec
import pytest

from heartwire.detectors.errors import InputError
from heartwire.detectors.settings import Settings
from heartwire.stream.client import Publisher, RejectedError, Reviewer, subscribe
from heartwire.stream.errors import ServiceError
from heartwire.stream.limits import Limits
from heartwire.stream.messages import EndMessage, ecg_message
from heartwire.stream.service import run_service
from tests.stream.support import (
    T0,
    direct_events,
    ecg_messages,
    ended,
    metric_reaches,
    only_alerts,
    port_of,
    racing,
    racing_heart,
    rr_message,
    send_all,
    take,
    take_until,
)

PATIENT = Limits(no_data_s=3600, late_s=3600)


async def test_live_events_equal_those_of_a_monitor_driven_directly(service):
    messages = ended(ecg_messages("a"))
    expected = direct_events(messages)
    assert {"tachycardia", "pause"} <= {getattr(event, "kind", None) for event in expected}
    async with subscribe(service.url) as events, Publisher(service.url) as publisher:
        await send_all(publisher, messages)
        assert await take(events, len(expected)) == expected


async def test_settings_reach_the_monitors():
    async with run_service(port=0, settings=Settings(bradycardia_bpm=90)) as service:
        await service.send(rr_message("a", [800] * 30))
        async with subscribe(service.url, after=0) as events:
            assert (await take(events, 1))[0].kind == "bradycardia"


async def test_send_raises_what_the_worker_finds(service):
    await service.send(rr_message("a"))
    with pytest.raises(InputError, match="RR"):
        await service.send(ecg_message("a", [0], t=T0, fs=250))


async def test_silence_raises_no_data_and_data_clears_it():
    async with (
        run_service(port=0, limits=Limits(no_data_s=0.1)) as service,
        subscribe(service.url, types=["alert"]) as alerts,
    ):
        await service.send(rr_message("a"))
        [raised] = await take(alerts, 1)
        await service.send(rr_message("a", t=T0 + 20))
        [cleared] = await take(alerts, 1)
    assert (raised.kind, raised.state) == ("no_data", "raised")
    assert (cleared.episode, cleared.state) == (raised.episode, "cleared")


async def test_a_stalled_process_does_not_take_waiting_data_for_silence():
    async with (
        run_service(port=0, limits=Limits(no_data_s=2)) as service,
        subscribe(service.url, types=["alert"]) as alerts,
        Publisher(service.url) as publisher,
    ):
        await service.send(rr_message("a"))
        await publisher.send(rr_message("a", t=T0 + 1.6))
        time.sleep(2.5)  # noqa: ASYNC251 (the stall)
        await publisher.flush()
        await send_all(publisher, racing_heart("b"))
        *silences, _ = await take_until(alerts, lambda alert: alert.kind == "tachycardia")
    # A busy machine may add a true one, after the second message.
    assert all(each.t > T0 + 3 for each in silences)


async def test_a_restart_carries_on_in_the_middle_of_an_episode(tmp_path):
    messages = ended(ecg_messages("a"))
    expected, received, cursor = direct_events(messages), [], 0
    for part in messages[:25], messages[25:]:
        async with run_service(port=0, data_dir=tmp_path, limits=PATIENT) as service:
            events = await subscribe(service.url, after=cursor).__aenter__()
            collecting = asyncio.create_task(collect(events))
            await send_all(service, part)
        received += await collecting
        cursor = events.cursor
        assert only_alerts(received)
    assert received == expected


async def collect(events):
    return [event async for event in events]


async def test_an_acknowledgement_reaches_everyone_and_outlives_a_restart(tmp_path):
    types = ["alert", "acknowledgement"]
    async with (
        run_service(port=0, data_dir=tmp_path, limits=PATIENT) as service,
        subscribe(service.url, types=types) as first,
        subscribe(service.url, types=types) as second,
        Reviewer(service.url) as reviewer,
    ):
        await service.send(racing("a"))
        [alert] = await take(first, 1)
        await reviewer.acknowledge(alert)
        await reviewer.acknowledge(alert)
        with pytest.raises(RejectedError, match="no alert with that id"):
            await reviewer.acknowledge(msgspec.structs.replace(alert, stream="b"))
        [seen] = await take(first, 1)
        assert (seen.alert, seen.episode, seen.by) == (alert.id, alert.episode, None)
        assert await take(second, 2) == [alert, seen]
    async with (
        run_service(port=0, data_dir=tmp_path, limits=PATIENT) as service,
        subscribe(service.url, types=types) as later,
    ):
        await service.send(EndMessage(stream="a"))
        *before, cleared = await take(later, 3)
        assert (before, cleared.state) == ([alert, seen], "cleared")


async def test_retention_removes_old_alerts_but_not_active_ones(tmp_path):
    async with run_service(port=0, data_dir=tmp_path, limits=PATIENT) as service:
        await send_all(service, [*racing_heart("over"), racing("going on")])
    async with (
        run_service(port=0, data_dir=tmp_path, limits=Limits(retention_days=1e-9)) as service,
        subscribe(service.url, after=0) as alerts,
    ):
        assert (await take(alerts, 1))[0].stream == "going on"


async def test_an_idle_stream_leaves_memory_and_comes_back_as_it_was():
    messages = ended(ecg_messages("a"))
    async with (
        run_service(port=0, limits=Limits(no_data_s=0.1, idle_s=0.1)) as service,
        subscribe(service.url) as events,
    ):
        await send_all(service, messages[:25])
        await metric_reaches(service, "heartwire_streams", 0)
        await send_all(service, messages[25:])
        expected = direct_events(messages)
        received = await take_until(events, lambda event: event == expected[-1])
    assert [each for each in received if getattr(each, "kind", "") != "no_data"] == expected


async def test_a_data_folder_serves_one_process(tmp_path):
    async with run_service(port=0, data_dir=tmp_path):
        with pytest.raises(ServiceError, match="another Heartwire process is using"):
            async with run_service(port=0, data_dir=tmp_path):
                pass


async def test_a_crash_reaches_those_who_wait():
    async def lose_the_store():
        async with run_service(port=0) as service:
            service._hub.store._database.close()
            waiter = asyncio.create_task(service.wait())
            sender = asyncio.create_task(send_all(service, racing_heart("a")))
            errors.extend(await asyncio.gather(waiter, sender, return_exceptions=True))

    errors = []
    with pytest.raises(Exception, match="closed database") as crash:
        await lose_the_store()
    assert errors == [crash.value, crash.value]


async def test_a_taken_port_is_named(service):
    with pytest.raises(ServiceError, match=f"port {port_of(service)} is already in use"):
        async with run_service(port=port_of(service)):
            pass


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"host": "0.0.0.0"}, "--allow-unauthenticated"),
        ({"host": ""}, "--allow-unauthenticated"),
        ({"role": "worker"}, "needs --kafka"),
        ({"role": "both"}, "role must be"),
    ],
)
async def test_unsafe_or_conflicting_options_are_refused(options, cause):
    with pytest.raises(ServiceError, match=cause):
        async with run_service(port=0, **options):
            pass
