"""History as a node's users meet it."""

import asyncio
import contextlib
import io
import signal
import sqlite3
import zipfile
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from heartwire import Publisher, RejectedError, Reviewer, subscribe
from heartwire.detectors.errors import InputError
from heartwire.detectors.events import Beat
from heartwire.replay.analysis import Analysis
from heartwire.replay.sources import open_source
from heartwire.stream.config import Token, WebSettings
from heartwire.stream.history import recorder
from heartwire.stream.history.archive import FILE_NAME
from tests.heartwire.cli.support import errors_in, heartwire, running, url_of
from tests.stream.history.support import asking, bytes_in, microvolts, samples_in, serving
from tests.stream.support import (
    T0,
    direct_events,
    ecg_messages,
    ended,
    eventually,
    every_signal,
    metric,
    racing_heart,
    send_all,
    take,
)

MINUTE = {"since": T0, "until": T0 + 60}
ODD_NAME = "../../bed 4/é"


def keeper_of(process):
    [keeper] = [x for x in process.children() if x.cmdline()[-1].endswith("history.keeper")]
    return keeper


def beat_times(events):
    return [each.t for each in events if isinstance(each, Beat)]


async def test_a_stream_can_be_found_reviewed_and_exported_after_a_restart(tmp_path):
    messages = every_signal(ODD_NAME)
    live_beats = beat_times(direct_events(ended(messages)))
    async with serving(tmp_path / "data") as service:
        await send_all(service, ended(messages[:90] + messages[60:]))
    async with serving(tmp_path / "data") as service, asking(service) as ask:
        found = await ask("streams", search="BED")
        only = {"wearing": 0, **MINUTE}
        assert found["streams"] == [{"stream": ODD_NAME, **only, "ended": True, "wearings": [only]}]

        signals = await ask("signals", ODD_NAME, **MINUTE)
        np.testing.assert_array_equal(samples_in(signals), microvolts(messages[::3]))
        assert signals[0]["other_leads"]["V1"][-1] is None
        for place, kind, field in (1, "ppg", "samples"), (2, "acc", "x"):
            sent = np.concatenate([each.to_array() for each in messages[place::3]])
            np.testing.assert_allclose(samples_in(signals, kind, field), sent, 1e-6, 1e-4)
        assert [x["t"] for x in signals if x["type"] == "beat"] == live_beats

        timeline = await ask("timeline", ODD_NAME, bins=6)
        assert sum(timeline["beats"]) == len(live_beats)
        assert timeline["hr_high_bpm"][2] == pytest.approx(150, abs=5)
        assert timeline["quality"][1] == "good"
        assert timeline["activity_g"][3] < 0.04
        assert timeline["alerts"][0]["kind"] == "tachycardia"

        arguments = "export", service.url, "--stream", ODD_NAME, "--out", tmp_path / "out"
        result = await asyncio.to_thread(heartwire, *arguments, "--since", "2025-01-15T10:00Z")
        assert result.returncode == 0, result.stderr
    assert {each.name for each in tmp_path.iterdir()} == {"data", "out"}
    [header], [report] = ((tmp_path / "out").glob(each) for each in ("*.hea", "*.html"))
    assert "Tachycardia" in report.read_text()
    again = beat_times(Analysis(open_source(str(header.with_suffix("")))).events())
    assert again == pytest.approx([t - T0 for t in live_beats], abs=0.02)


async def test_what_cannot_be_answered_is_refused_with_the_cause(tmp_path):
    async with serving(tmp_path) as service, asking(service) as ask:
        await send_all(service, racing_heart("a"))
        for kind, stream, fields, cause in (
            ("signals", "a", {"since": 0, "until": 121}, "at most 120 s, not 121 s"),
            ("signals", "a", {}, "since"),
            ("timeline", "a", {"since": 0, "until": T0}, "at most 7 days"),
            ("export", "a", {"since": 0, "until": T0}, "at most 31 days"),
            ("timeline", "a", {"since": 5, "until": 5}, "before until"),
            ("timeline", "a", {"since": 1000 * T0}, "Unix seconds"),
            ("timeline", "a", {"bins": 10**6}, "bins"),
            ("timeline", "b", {}, "nothing is stored"),
            ("export", "a", {"until": 9}, "nothing is stored of that span"),
        ):
            with pytest.raises(InputError, match=cause):
                await ask(kind, stream, **fields)


def test_the_command_names_a_time_that_it_cannot_read(tmp_path):
    result = heartwire(
        "export", "127.0.0.1:1", "--stream", "a", "--out", tmp_path, "--until", "noon"
    )
    assert "--until takes seconds" in errors_in(result)[0]


async def test_turning_history_off_deletes_it_and_leaves_the_alerts(tmp_path):
    async with serving(tmp_path) as service:
        await send_all(service, racing_heart("a"))
    assert (tmp_path / FILE_NAME).exists()
    async with serving(tmp_path, history_hours=0) as service, asking(service) as ask:
        with pytest.raises(InputError, match="history is off"):
            await ask("timeline", "a")
        assert len((await ask("episodes"))["episodes"]) == 1
    assert not list(tmp_path.glob(f"{FILE_NAME}*"))


async def test_tokens_bind_history_export_and_erasure(tmp_path):
    rights = {"reader": {"subscribe"}, "nurse": {"review"}}
    tokens = [Token(name=x, secret=x * 4, rights=rights[x], streams=("bed-*",)) for x in rights]
    async with serving(tmp_path, web=WebSettings(tokens=tuple(tokens))) as service:
        await send_all(service, racing_heart("bed-1") + racing_heart("icu-1"))
        async with asking(service, "reader" * 4) as read, asking(service, "nurse" * 4) as review:
            assert [x["stream"] for x in (await read("streams"))["streams"]] == ["bed-1"]
            assert [x[0]["stream"] for x in (await read("episodes"))["episodes"]] == ["bed-1"]
            for kind in "timeline", "signals", "export", "episodes":
                with pytest.raises(InputError, match="does not cover"):
                    await read(kind, "icu-1", **MINUTE)
                with pytest.raises(InputError, match="lacks the subscribe"):
                    await review(kind, "bed-1", **MINUTE)
            with pytest.raises(InputError, match="lacks the subscribe"):
                await review("streams")
            with pytest.raises(InputError, match="lacks the review"):
                await read("erase", "bed-1")
            with pytest.raises(InputError, match="does not cover"):
                await review("erase", "icu-1")


async def test_erasure_leaves_nothing_of_a_stream_on_the_disk(tmp_path):
    erased, other = ecg_messages("erased"), ecg_messages("other", 5, seed=1)
    traces = erased[9].samples[:64], b"erased/tachycardia", b"erased/beat"
    async with serving(tmp_path, checkpoint_s=0.1) as service, asking(service) as ask:
        await send_all(service, other + erased)
        await ask("streams")
        assert all(trace in bytes_in(tmp_path) for trace in traces[:2])
        async with Reviewer(service.url) as reviewer:
            await reviewer.erase("erased")
            with pytest.raises(RejectedError, match="nothing is stored"):
                await reviewer.export("erased", io.BytesIO())
        assert (await ask("episodes"))["episodes"] == []
        await send_all(service, ecg_messages("erased", 3, seed=2))
    assert not any(trace in bytes_in(tmp_path) for trace in traces[:2])
    async with serving(tmp_path) as service, asking(service) as ask:
        for stream, seconds in ("erased", 3), ("other", 5):
            assert len(samples_in(await ask("signals", stream, **MINUTE))) == 250 * seconds


async def test_a_stuck_disk_or_a_flood_holds_up_no_alert(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(recorder, "_EARLY_COMMIT_BYTES", 20_000)
    monkeypatch.setattr(recorder, "MOST_WAITING_BYTES", 40_000)

    async def refusal():
        async with asking(service) as ask:
            try:
                await ask("streams")
            except InputError as error:
                return str(error)

    async with serving(tmp_path) as service, asking(service) as ask:
        await ask("streams")
        (keeper := keeper_of(psutil.Process())).suspend()
        try:
            flood = [asyncio.create_task(refusal()) for _ in range(10)]
            assert "too many queries" in await next(asyncio.as_completed(flood))
            async with subscribe(service.url, types=["alert"]) as alerts:
                await send_all(service, ecg_messages("a"))
                assert (await take(alerts, 1))[0].kind == "tachycardia"
            assert await metric(service, "heartwire_history_problem") == 1
            assert caplog.text.count("disk is too slow") == 1
        finally:
            keeper.resume()
        await asyncio.gather(*flood)
        assert "too slow" in (await ask("timeline", "a"))["problem"]


async def test_all_connections_share_one_rate_of_queries(tmp_path, monkeypatch):
    monkeypatch.setattr("heartwire.stream.web.past.QUERIES_PER_S", 0.001)
    async with serving(tmp_path) as service, asking(service) as one, asking(service) as two:
        await one("episodes")
        with pytest.raises(InputError, match="queries a second"):
            await two("episodes")


@pytest.mark.parametrize("stops_at_once", [False, True])
async def test_a_keeper_that_is_killed_is_replaced_and_nothing_is_lost(
    tmp_path, monkeypatch, caplog, stops_at_once
):
    monkeypatch.setattr(recorder, "COMMIT_INTERVAL_S", 3600 if stops_at_once else 0.05)
    messages = ecg_messages("a", 30)
    async with serving(tmp_path) as service, asking(service) as ask:
        await send_all(service, messages[:10])
        await ask("streams")
        (keeper := keeper_of(psutil.Process())).suspend()  # It dies with a commit in hand.
        await send_all(service, messages[10:20])
        await asyncio.sleep(0.1)
        keeper.kill()
        if not stops_at_once:
            await eventually(lambda: asyncio.sleep(0, "has stopped" in caplog.text))
        await send_all(service, ended(messages[20:]))
    async with serving(tmp_path) as service, asking(service) as ask:
        signals = await ask("signals", "a", **MINUTE)
    np.testing.assert_array_equal(samples_in(signals), microvolts(messages))
    beats_t = [x["t"] for x in signals if x["type"] == "beat"]
    assert beats_t == beat_times(direct_events(ended(messages)))


async def test_a_file_that_cannot_be_used_stops_only_the_history(tmp_path):
    (tmp_path / FILE_NAME).write_text("not a database" * 100)
    async with serving(tmp_path) as service, asking(service) as ask:
        with pytest.raises(InputError, match="cannot be used"):
            await ask("streams")
        await send_all(service, racing_heart("a"))
        assert len((await ask("episodes"))["episodes"]) == 1


async def test_kill_9_keeps_what_came_a_few_seconds_before(tmp_path):
    async def is_committed():
        with contextlib.closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
            return db.execute("SELECT latest_t FROM streams").fetchall() == [(last.t,)]

    last = direct_events(messages := ecg_messages("a", 20))[-1]
    async with running("serve", "--port", 0, "--data-dir", tmp_path) as process:
        async with Publisher(url := await url_of(process)) as publisher:
            async with asking(SimpleNamespace(url=url)) as ask:
                await ask("streams")  # The file has its tables once this is answered.
            await send_all(publisher, messages)
        await eventually(is_committed)
        keeper_of(psutil.Process(process.pid)).kill()
        process.send_signal(signal.SIGKILL)
        await process.wait()
    async with serving(tmp_path) as service, asking(service) as ask:
        signals = await ask("signals", "a", **MINUTE)
    np.testing.assert_array_equal(samples_in(signals), microvolts(messages))


async def test_a_web_node_reads_what_it_missed_from_kafka_and_erases_with_the_others(
    node, tmp_path
):
    messages = ecg_messages("a", 30)
    live_beats = beat_times(direct_events(ended(messages)))

    async def has_ended():
        await asyncio.sleep(0.2)
        streams = (await ask("streams"))["streams"]
        if [(x["stream"], x["ended"]) for x in streams] == [("a", True)]:
            return len(samples_in(await ask("signals", "a", **MINUTE))) == 30 * 250
        return False

    async with node("all") as other:
        async with node("web", tmp_path) as web:
            await send_all(web, messages[:10] + racing_heart("erased"))
            async with asking(web) as ask:
                await ask("streams")
        await send_all(other, ended(messages[10:]))
        async with Reviewer(other.url) as reviewer:
            await reviewer.erase("erased")
        async with node("web", tmp_path) as web, asking(web) as ask, Reviewer(web.url) as reviewer:
            await eventually(has_ended)
            signals = await ask("signals", "a", **MINUTE)
            assert (await ask("episodes", "erased"))["episodes"] == []
            name = await reviewer.export("a", archive := io.BytesIO())
    np.testing.assert_array_equal(samples_in(signals), microvolts(messages))
    assert [x["t"] for x in signals if x["type"] == "beat"] == live_beats
    assert f"{name}.dat" in zipfile.ZipFile(archive).namelist()
