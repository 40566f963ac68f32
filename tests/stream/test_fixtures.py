"""Every release must open what version 1 stored, and carry on from it.

Nothing here compares with a fresh run, so the analysis is free to improve.
"""

import shutil

import pytest

from heartwire.detectors.monitor import Monitor
from heartwire.stream.client import Reviewer, subscribe
from heartwire.stream.database import FILE_NAME
from heartwire.stream.limits import Limits
from heartwire.stream.messages import apply
from heartwire.stream.service import run_service
from tests.stream.make_fixtures import FOLDER, JOURNALLED_S, SAVED_S, signal
from tests.stream.support import T0, ended, metric, racing, send_all, take_until


def is_tachycardia(event, state):
    return event.type == "alert" and (event.kind, event.state) == ("tachycardia", state)


def assert_carries_on(events):
    """No warm-up, no gap, and the episode that was open is cleared and not raised again."""
    beats = [each for each in events if each.type == "beat"]
    assert len(beats) > 40
    assert all(each.rr_ms is not None for each in beats)
    assert not [each for each in events if each.type == "quality" and each.state == "warming_up"]
    assert not any(is_tachycardia(each, "raised") for each in events)
    assert sum(is_tachycardia(each, "cleared") for each in events) == 1


@pytest.mark.parametrize("stream", ["bed-1", "strap-1"])
def test_a_snapshot(stream):
    monitor = Monitor.restore((FOLDER / f"{stream}.snapshot").read_bytes())
    rest = signal()[SAVED_S:] if stream == "bed-1" else [racing(stream, T0 + 30)]
    assert_carries_on([event for message in ended(rest) for event in apply(message, monitor)])


async def test_the_database(tmp_path):
    shutil.copyfile(FOLDER / FILE_NAME, tmp_path / FILE_NAME)
    limits = Limits(no_data_s=3600, retention_days=1e6)
    async with (
        run_service(port=0, data_dir=tmp_path, limits=limits) as service,
        subscribe(service.url, streams=["bed-1"], after=0) as events,
        Reviewer(service.url) as reviewer,
    ):
        *alerts, seen = await take_until(events, lambda event: event.type == "acknowledgement")
        [raised] = (each for each in alerts if is_tachycardia(each, "raised"))
        assert (seen.alert, seen.by) == (raised.id, "central-station")
        assert raised.strip.samples
        assert any(each.taught and each.label == "S" for each in await reviewer.clusters("bed-1"))

        await send_all(service, ended(signal()[JOURNALLED_S:]))
        live = await take_until(events, lambda event: is_tachycardia(event, "cleared"))
        assert_carries_on(live)
        assert live[-1].episode == raised.episode
        assert await metric(service, "heartwire_lost_states_total") == 0
        assert await metric(service, "heartwire_streams") == 1
