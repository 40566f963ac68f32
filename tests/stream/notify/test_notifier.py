"""From a real monitor to real servers."""

import asyncio
import contextlib
import json
from urllib.parse import quote

import pytest
from websockets.asyncio.server import serve

from heartwire import Reviewer, subscribe
from heartwire.detectors.events import Alert
from heartwire.replay.simulator import Pause, simulate
from heartwire.stream.backend import Output
from heartwire.stream.config import Token, WebSettings
from heartwire.stream.errors import TransportError
from heartwire.stream.limits import Limits
from heartwire.stream.messages import EndMessage, ecg_message
from heartwire.stream.notify.addresses import ADDRESSES_VARIABLE, read_addresses
from heartwire.stream.notify.notifier import run_notifier
from heartwire.stream.notify.policy import Policy
from heartwire.stream.service import run_service
from heartwire.stream.tasks import cancel
from tests.faults.processes import free_port
from tests.heartwire.cli.support import errors_in, heartwire, running
from tests.stream.notify.receivers import SECRET, MailServer, Webhook, until
from tests.stream.support import FS, T0, racing, racing_heart, send_all, stuck_worker, take

# No wait that a busy machine could outlast, but where a test shortens it.
PATIENT = {"away_s": 3600, "silence_s": 3600, "farewell_s": 60}
QUICK = Policy("medium", fold_s=0, reconnect_s=0.02, first_retry_s=0.05, **PATIENT)
AWAY, BACK = "The monitor is away", "The monitor is back"


@pytest.fixture(autouse=True)
def quick_reports(monkeypatch):
    monkeypatch.setattr("heartwire.stream.web.subscribe._REPORT_INTERVAL_S", 0.02)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "kept" / "state.json"


def stored(path):
    return json.loads(path.read_text()) if path.exists() else {"is_new": True}


def title(stream):
    return f"{stream}: Tachycardia (medium priority)"


@contextlib.asynccontextmanager
async def notifying(url, *receivers, path=None, **policy):
    addresses = read_addresses([each.address for each in receivers])
    run = run_notifier(url, addresses, QUICK._replace(**policy), state_path=path)
    task = asyncio.create_task(run)
    try:
        if path:
            await until(lambda: task.done() or not stored(path)["is_new"])
        yield
        assert not task.done(), task.exception()
    finally:
        await cancel(task)


async def acknowledge(service, stream):
    async with subscribe(service.url, streams=[stream], types=["alert"], after=0) as alerts:
        (raised,) = await take(alerts, 1)
    async with Reviewer(service.url) as reviewer:
        await reviewer.acknowledge(raised)
    return raised


async def test_a_first_start_sends_what_is_going_on_and_never_the_past(service, hook, path):
    await send_all(service, [racing("open"), *racing_heart("over")])
    async with MailServer() as mail, notifying(service.url, hook, mail, path=path):
        await hook.got(1)
        assert (await mail.got(1))["Subject"] == title("open")
    raised = await acknowledge(service, "open")
    episode = quote(raised.episode, safe="")
    link = f"{service.url}/#/review?id=open&t={raised.t}&episode={episode}"
    assert raised.reason in hook.messages[0]["message"] and link in hook.messages[0]["message"]

    await send_all(service, racing_heart("meanwhile"))
    async with notifying(service.url, hook, path=path):
        assert "Ended " in (await hook.got(2))["message"]
    assert hook.titles == [title("open"), title("meanwhile")]


async def test_after_sends_only_what_nobody_acknowledged(service, hook, path):
    async with notifying(service.url, hook, path=path, after_s=3600):
        await send_all(service, [racing("seen"), racing("seen-later"), *racing_heart("short")])
        await acknowledge(service, "seen")
        await until(lambda: '"acknowledged":true' in path.read_text())
    assert not hook.tries_s

    # The acknowledgement comes pages into the backlog, when its alert is already due.
    for number in range(17):
        await send_all(service, racing_heart(f"bed-{number}"))
    await acknowledge(service, "seen-later")
    async with notifying(service.url, hook, path=path, after_s=0, priority="high"):
        await hook.got(1)
    assert hook.titles == [title("short")]


async def test_the_first_alert_goes_at_once_and_a_storm_as_one(service, hook, path):
    async with notifying(service.url, hook, path=path, fold_s=3600):
        await service.send(racing("first"))
        await hook.got(1)
        await send_all(service, [racing(f"bed-{number}") for number in range(8)])
        await until(lambda: path.read_text().count('"released"') == 9)
        assert hook.titles == [title("first")]
    assert len(hook.titles) == 2 and hook.titles[1].endswith(", and 7 more")


async def test_a_graver_alert_does_not_wait_for_the_fold(service, hook):
    await service.send(racing("first"))
    async with notifying(service.url, hook, fold_s=3600):
        await hook.got(1)
        samples = simulate(12, fs=FS, script=[Pause(6, 6)]).samples_mv
        await service.send(ecg_message("second", samples, t=T0, fs=FS))
        assert (await hook.got(2))["title"].startswith("second: Asystole (high priority)")


async def test_a_live_alert_does_not_wait_behind_a_backlogs(service, hook):
    fields = {"kind": "vt", "state": "raised", "priority": "high", "reason": "", "t": T0, "at": T0}
    past = Alert(stream="a", id="1", episode="1", late=True, background=True, **fields)
    service._hub.on_output(Output([past]))
    async with notifying(service.url, hook, fold_s=3600):
        assert "late: at" in (await hook.got(1))["title"]
        service._hub.on_output(Output([Alert(stream="a", id="2", episode="2", **fields)]))
        assert (await hook.got(2))["title"] == "a: Ventricular tachycardia (high priority)"


async def test_a_device_that_stays_silent_is_told_of_across_a_restart(hook, path):
    async with run_service(port=0, limits=Limits(no_data_s=0.05)) as service:
        async with notifying(service.url, hook, path=path, priority="high"):
            await send_all(service, [racing("silent"), racing("back")])
            await until(lambda: path.read_text().count('"waiting_since_t"') == 2)
        assert not hook.tries_s
        await send_all(service, [EndMessage(stream="back")])
        async with notifying(service.url, hook, path=path, priority="high", offline_s=0.1):
            await hook.got(1)
    assert hook.titles == ["silent: No data (medium priority)"]


async def test_an_erasure_that_it_missed_clears_the_state_file(service, hook, path):
    async with notifying(service.url, hook, path=path):
        await send_all(service, [racing("erased"), racing("kept")])
        await until(lambda: len(stored(path)["episodes"]) == 2)
    async with Reviewer(service.url) as reviewer:
        await reviewer.erase("erased")
    async with notifying(service.url, hook, path=path):
        await until(lambda: len(stored(path)["episodes"]) == 1)
    left = b"".join(each.read_bytes() for each in path.parent.iterdir())
    assert (b"erased" in left, b"kept" in left) == (False, True)


async def test_bad_addresses_neither_hold_up_nor_double_a_good_one(service, hook, path, caplog):
    async with (
        Webhook(None) as hanging,
        Webhook(500) as failing,
        notifying(service.url, hanging, failing, hook, path=path, farewell_s=0.05),
    ):
        for count, stream in enumerate("ab", 1):
            await service.send(racing(stream))
            await hook.got(count)
        await until(lambda: caplog.text.count("address 2 (JSON): HTTP 500") >= 3)
        failing.status = 200
        assert (await failing.got(1))["title"].endswith(", and 1 more")
        assert len(hanging.tries_s) == 1
    assert hook.titles == [title("a"), title("b")]
    waits_s = [float(each.split()[-2]) for each in caplog.messages if "HTTP 500" in each]
    assert waits_s[:3] == [0.05, 0.1, 0.2]
    assert SECRET not in caplog.text + path.read_text()


async def test_it_tells_of_a_monitor_that_is_absent_stuck_or_lost(hook, monkeypatch):
    monkeypatch.setattr("heartwire.stream.web.heartbeat._INTERVAL_S", 0.02)
    port = free_port()

    # A busy machine may add an absence of its own, so only the latest news is looked at.
    async def told(title, words=""):
        await until(lambda: hook.titles[-1:] == [title] and words in hook.messages[-1]["message"])

    async with notifying(f"http://127.0.0.1:{port}", hook, away_s=0.3):
        await told(AWAY, "cannot reach")
        async with run_service(port=port):
            await told(BACK)
            with stuck_worker(), monkeypatch.context() as patch:
                patch.setattr("heartwire.stream.web.heartbeat.OVERDUE_S", 0.05)
                await told(AWAY, "has not answered")
            await told(BACK)
        await told(AWAY)
        async with run_service(port=port) as service:
            await told(BACK)
            await service.send(racing("a"))
            await until(lambda: title("a") in hook.titles)


async def test_a_silent_connection_is_told_of_and_replaced(hook):
    connections = []

    async def say_nothing(connection):
        connections.append(connection)
        await connection.wait_closed()

    async with serve(say_nothing, "127.0.0.1", 0) as server:
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        async with notifying(url, hook, away_s=0.1, silence_s=0.05):
            assert "it is silent" in (await hook.got(1))["message"]
            await until(lambda: len(connections) > 3)
    assert hook.titles == [AWAY]


async def test_what_waits_is_sent_when_the_monitor_cannot_be_asked(hook, path):
    async with run_service(port=0, limits=Limits(no_data_s=3600)) as service:
        await service.send(racing("a"))
        async with notifying(service.url, hook, path=path, after_s=3600):
            pass
    async with notifying(service.url, hook, path=path, after_s=0, away_s=0.05):
        message = await hook.got(1)
    assert message["title"] == title("a") and "No alert can come" in message["message"]


async def test_a_refused_token_is_an_error_and_is_told_once(hook, path, monkeypatch):
    token = Token(name="pager", secret="a" * 16, rights=frozenset({"subscribe"}))
    async with run_service(port=0, web=WebSettings(tokens=(token,))) as service:
        monkeypatch.setenv("HEARTWIRE_TOKEN", "b" * 16)
        for _ in range(2):
            with pytest.raises(TransportError, match="refused"):
                addresses = read_addresses([hook.address])
                await run_notifier(service.url, addresses, Policy(), state_path=path)
        monkeypatch.setenv("HEARTWIRE_TOKEN", token.secret)
        async with notifying(service.url, hook, path=path):
            await hook.got(2)
    assert hook.titles == ["Notifications have stopped", BACK]
    assert "token" in hook.messages[0]["message"] and "b" * 16 not in str(hook.messages)


async def test_a_state_file_that_cannot_be_written_stops_no_alert(service, hook, path):
    async with notifying(service.url, hook, path=path):
        path.parent.rename(path.parent.with_name("gone"))
        await service.send(racing("a"))
        await until(lambda: title("a") in hook.titles and "may repeat" in str(hook.messages))


async def test_the_command_loses_nothing_to_kill_9(service, hook, path, monkeypatch):
    hook.status = 503
    monkeypatch.setenv(ADDRESSES_VARIABLE, hook.address)
    await service.send(racing("a"))
    async with running("notify", service.url, "--priority=medium", "--state", path) as process:
        await until(lambda: hook.tries_s and '"released"' in path.read_text())
        process.kill()
        said, _ = await process.communicate()
    assert SECRET not in said.decode() + path.read_text()
    hook.status = 200
    await service.send(EndMessage(stream="a"))
    async with notifying(service.url, hook, path=path):
        await hook.got(1)
    assert hook.titles == [title("a")]


def test_an_address_without_its_flag_is_not_repeated():
    result = heartwire("notify", "127.0.0.1:1", "--to", "json://[::1]", f"json://[::1]/{SECRET}")
    assert "--to of its own" in errors_in(result)[0] and SECRET not in result.stderr
