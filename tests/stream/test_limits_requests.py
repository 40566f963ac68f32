"""Limits and erasure from a reviewer's side, in one process and through Kafka."""

import json

import numpy as np
import pytest
from websockets.asyncio.client import connect

from heartwire.cli.watch import describe
from heartwire.detectors.errors import InputError
from heartwire.stream.client import RejectedError, Reviewer, subscribe
from heartwire.stream.config import Token, WebSettings
from heartwire.stream.kafka.cluster import Cluster
from heartwire.stream.service import run_service
from heartwire.stream.worker import Worker
from tests.stream.kafka_support import read_topic
from tests.stream.support import T0, racing, route, rr_message, take

NURSE = Token(
    name="nurse", secret="n" * 16, rights=frozenset({"subscribe", "review"}), streams=("a",)
)
SCREEN = Token(name="screen", secret="s" * 16, rights=frozenset({"subscribe"}))


async def exchange(url, **request):
    async with connect(url, additional_headers={"Authorization": f"Bearer {NURSE.secret}"}) as link:
        await link.send(json.dumps({"stream": "a"} | request))
        return json.loads(await link.recv())


async def test_the_token_decides_who_may_and_who_did():
    async with (
        run_service(port=0, web=WebSettings(tokens=(NURSE, SCREEN))) as service,
        subscribe(service.url, types=["limits", "erasure"], token=SCREEN.secret) as events,
        Reviewer(service.url, token=NURSE.secret) as nurse,
        Reviewer(service.url, token=SCREEN.secret) as screen,
    ):
        await service.send(rr_message("a"))
        for call, cause in (
            (screen.set_limits("a", pause_s=2), "review right"),
            (screen.erase("a"), "review right"),
            (nurse.limits("b"), "does not cover"),
            (nurse.erase("b"), "does not cover"),
            (nurse.set_limits("a", detector="morse"), "detector"),
            (nurse.set_limits("a", vt_beats=10**30), "vt_beats"),
        ):
            with pytest.raises(RejectedError, match=cause):
                await call
        with pytest.raises(InputError, match="pause_s"):
            await nurse.set_limits("a", pause_s=np.float32("nan"))
        for name in "limits", "set_limits", "erase":
            reply = await exchange(route(service, "/v1/publish"), type=name, changes={})
            assert f"Invalid value '{name}'" in reply["reason"]

        url, asked = route(service, "/v1/request"), {"pause_s": 2}
        reply = await exchange(url, type="set_limits", changes=asked, by="doctor")
        assert (reply["result"]["own"], reply["result"]["by"]) == (asked, "nurse")
        limits = await nurse.set_limits("a", vt_beats=np.int64(6), alerts_off=("af",))
        assert limits.own == asked | {"vt_beats": 6, "alerts_off": ["af"]}
        assert limits == await screen.limits("a")
        await exchange(url, type="erase", by="doctor")
        first, _, lapse, erasure = await take(events, 4)
    assert (first.by, lapse.reason, erasure.by) == ("nurse", "the stream was erased", "nurse")
    assert describe(first).endswith("pause_s 2.0  by nurse")


async def test_limits_reach_a_new_owner_by_checkpoint_and_by_replay(
    node, kafka_hosts, kafka_settings, monkeypatch
):
    async def nothing(_):
        pass

    async with node("web") as web, Reviewer(web.url) as reviewer:
        async with node("worker"):
            await web.send(rr_message("a"))
            await reviewer.set_limits("a", tachycardia_bpm=140)
        with monkeypatch.context() as patch:  # This one is gone before it has saved anything.
            patch.setattr(Worker, "keep_up", nothing)
            patch.setattr(Worker, "save_all", nothing)
            async with node("worker"):
                limits = await reviewer.set_limits("a", pause_s=2)
        async with node("worker"):
            await web.send(racing("a", T0 + 1.6))
            assert await reviewer.limits("a") == limits
            await reviewer.erase("a")
    assert limits.own == {"tachycardia_bpm": 140, "pause_s": 2}
    cluster = Cluster(kafka_hosts, kafka_settings)
    await cluster.prepare(retention_days=30)
    stored = [json.loads(each.value) for each in await read_topic(cluster, cluster.topics.alerts)]
    stored = [each for each in stored if each.get("stream") == "a"]
    assert [each["type"] for each in stored] == ["limits"] * 4 + ["erasure"]
    assert stored[1] == stored[2]
