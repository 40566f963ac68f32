import asyncio
import shutil
from datetime import UTC, datetime

import pytest

from heartwire import Publisher, Reviewer, subscribe
from heartwire.replay.analysis import Analysis
from heartwire.replay.simulator import Sinus, simulate
from heartwire.replay.sources import open_source
from heartwire.replay.upload import send_backlog
from heartwire.stream.limits import Limits
from heartwire.stream.messages import ecg_message
from heartwire.stream.service import run_service
from tests.heartwire.cli.support import errors_in, heartwire
from tests.stream.support import T0, only_alerts, take_until

HOUR_AGO = T0 - 3600


@pytest.fixture
async def service():
    async with run_service(port=0, limits=Limits(no_data_s=3600)) as service:
        yield service


async def upload(service, *arguments):
    to = "--to", service.url, "--stream", "a"
    return await asyncio.to_thread(heartwire, "upload", *arguments, *to)


def dated(record, folder, t):
    for each in record.parent.glob(f"{record.name}.*"):
        shutil.copy(each, folder)
    first, rest = (header := folder / f"{record.name}.hea").read_text().split("\n", 1)
    header.write_text(f"{first} {datetime.fromtimestamp(t):%H:%M:%S %d/%m/%Y}\n{rest}")
    return header


@pytest.mark.parametrize("reading", [[], ["--rr"]])
async def test_a_backlog_leaves_the_live_wearer_alone(service, record, simulation, reading):
    racing = simulate(50, fs=250, script=[Sinus(0, 50, bpm=150)], seed=3).samples_mv
    live = [ecg_message("a", racing[n * 250 :][:250], t=T0 + n, fs=250) for n in range(50)]
    start = datetime.fromtimestamp(HOUR_AGO, UTC).isoformat()
    async with (
        subscribe(service.url, types=["alert", "beat", "end"]) as subscription,
        Publisher(service.url) as publisher,
        Reviewer(service.url) as reviewer,
    ):
        for message in live[:40]:
            await publisher.send(message)
        await publisher.flush()
        limits = await reviewer.set_limits("a", tachycardia_bpm=125)
        result = await upload(service, record, "--start-time", start, *reading)
        assert (await reviewer.limits("a")).own == limits.own
        for message in live[40:]:
            await publisher.send(message)
        events = await take_until(subscription, lambda event: event.t > T0 + 45)
    assert (result.returncode, result.stderr.splitlines()[-1]) == (
        0,
        "All of it has been analysed.",
    )
    now, past = ([x for x in events if (x.t > T0 - 1) == is_now] for is_now in (True, False))
    assert "end" not in {each.type for each in events}
    assert [(x.kind, x.state) for x in only_alerts(now)] == [("tachycardia", "raised")]
    analysed = only_alerts(Analysis(open_source(record, rr=bool(reading))).events())
    # A backlog starts from what the live signal has taught, so a run may be updated differently.
    assert [(x.kind, x.state, x.late) for x in only_alerts(past) if x.state != "updated"] == [
        (x.kind, x.state, True) for x in analysed if x.state != "updated"
    ]
    assert "pause" in {each.kind for each in analysed}
    beats_s = [each.t - HOUR_AGO for each in past if each.type == "beat"]
    assert beats_s == pytest.approx(list(simulation.beat_times_s), abs=0.05)


async def test_a_file_goes_by_its_own_date_and_what_is_left_out_is_told(service, record, tmp_path):
    async with subscribe(service.url, types=["beat"]) as beats, Publisher(service.url) as publisher:
        await publisher.send_ecg("a", [0] * 250, t=T0, fs=250)
        await publisher.flush()
        results = [await upload(service, dated(record, tmp_path, HOUR_AGO)) for _ in range(2)]
        assert (await anext(beats)).t == pytest.approx(HOUR_AGO, abs=2)
    assert ["Left out" in each.stderr for each in results] == [False, True]
    assert "Left out 17,500 samples: " in results[1].stderr


async def test_an_upload_that_is_broken_off_and_run_again_gives_each_beat_once(
    service, record, simulation
):
    def break_off(share):
        raise asyncio.CancelledError

    recordings = [(HOUR_AGO, open_source(record))]
    async with subscribe(service.url, types=["beat", "end"]) as subscription:
        with pytest.raises(asyncio.CancelledError):
            async with Publisher(service.url) as publisher:
                await send_backlog(recordings, "a", publisher, break_off)
        async with Publisher(service.url) as publisher:
            await send_backlog(recordings, "a", publisher, lambda share: None)
        *beats, _ = await take_until(subscription, lambda event: event.type == "end")
    assert [x.t - HOUR_AGO for x in beats] == pytest.approx(list(simulation.beat_times_s), abs=0.05)
    assert publisher.left_out["a"].total() == 60 * 250


@pytest.mark.parametrize(
    ("t", "flags", "cause"),
    [
        (None, [], "does not say when it was recorded; add --start-time"),
        (4e9, [], "which is in the future; if its clock or zone is off, give --start-time"),
        (None, ["--start-time", "noon"], "--start-time takes seconds, or a date"),
    ],
)
def test_a_time_that_is_in_doubt_is_asked_for(record, tmp_path, t, flags, cause):
    source = record if t is None else dated(record, tmp_path, t)
    result = heartwire("upload", source, "--to", "http://127.0.0.1:1", "--stream", "a", *flags)
    [error] = errors_in(result)
    assert (result.returncode, cause in error) == (1, True)
