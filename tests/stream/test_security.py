import json
import logging
import secrets
import ssl

import pytest
import trustme
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosedError, InvalidStatus

from heartwire.stream.client import Publisher, RejectedError, Reviewer, subscribe
from heartwire.stream.config import Token, WebSettings
from heartwire.stream.errors import ServiceError, TransportError
from heartwire.stream.limits import Limits
from heartwire.stream.messages import EndMessage, FeedbackMessage, encode
from heartwire.stream.service import run_service
from heartwire.stream.web.access import Grant
from tests.stream.support import (
    T0,
    fetch,
    metric,
    metric_reaches,
    port_of,
    racing,
    route,
    rr_message,
    send_all,
    take,
)

GATEWAY, SCREEN, NURSE = (secrets.token_hex(16) for _ in range(3))
WEB = WebSettings(
    tokens=(
        Token(name="gateway", secret=GATEWAY, rights=frozenset({"publish"}), streams=("icu/*",)),
        Token(name="screen", secret=SCREEN, rights=frozenset({"subscribe"}), streams=("icu/*",)),
        Token(name="nurse", secret=NURSE, rights=frozenset({"review"}), streams=("icu/1",)),
    )
)


@pytest.fixture
async def guarded():
    async with run_service(port=0, web=WEB, limits=Limits(no_data_s=3600)) as service:
        yield service


@pytest.mark.parametrize("path", ["/v1/publish", "/v1/subscribe", "/v1/request"])
async def test_every_route_needs_a_known_token(guarded, path):
    for secret in None, "", GATEWAY[:-1], GATEWAY + "0", "é":
        headers = {} if secret is None else {"Authorization": f"Bearer {secret}"}
        assert await fetch(guarded.url, path, headers=headers) == (
            401,
            "the token is missing or unknown\n",
        )
    assert await metric(guarded, 'heartwire_refused_total{status="401"}') == 5


async def test_each_right_opens_only_its_own_door(guarded):
    url = guarded.url
    for client, cause in (
        (subscribe(url), "set HEARTWIRE_TOKEN"),
        (subscribe(url, token=GATEWAY), "lacks the subscribe right"),
        (
            subscribe(url, token=SCREEN, streams=["icu/1", "ward/1"]),
            "not cover the stream 'ward/1'",
        ),
        (Publisher(url, token=SCREEN), "lacks the publish right"),
        (Reviewer(url, token=GATEWAY), "lacks the subscribe and review"),
    ):
        with pytest.raises(TransportError, match=cause):
            await client.__aenter__()

    for token, message, cause in (
        (GATEWAY, rr_message("ward/1"), "does not cover"),
        (GATEWAY, FeedbackMessage(stream="icu/1", label="V", t=T0), "lacks the review right"),
        (NURSE, rr_message("icu/1"), "lacks the publish right"),
    ):
        with pytest.raises(RejectedError, match=cause):
            async with Publisher(url, token=token) as publisher:
                await publisher.send(message)
    assert await metric(guarded, "heartwire_streams") == 0


async def test_a_token_sees_and_reviews_only_its_streams(guarded, monkeypatch):
    monkeypatch.setenv("HEARTWIRE_TOKEN", SCREEN)
    await send_all(guarded, [racing("ward/1"), racing("icu/1")])
    async with (
        subscribe(guarded.url, types=["alert", "acknowledgement"]) as events,
        subscribe(guarded.url, after=0) as history,
        Reviewer(guarded.url) as screen,
        Reviewer(guarded.url, token=NURSE) as nurse,
    ):
        await send_all(guarded, [racing("ward/2"), racing("icu/2")])
        first, second = await take(events, 2)
        assert (first.stream, second.stream) == ("icu/1", "icu/2")
        assert await take(history, 1) == [first]
        with pytest.raises(RejectedError, match="lacks the review right"):
            await screen.acknowledge(first)
        with pytest.raises(RejectedError, match="does not cover"):
            await screen.clusters("ward/1")
        with pytest.raises(RejectedError, match="does not cover"):
            await nurse.acknowledge(second)
        await nurse.acknowledge(first)
        assert (await take(events, 1))[0].by == "nurse"


def test_only_the_star_is_special_in_a_pattern():
    grant = Grant(patterns=("bed[1]?*", "run-7"))
    streams = ["bed[1]?", "bed[1]?/x", "bed1x", "bed[1]x", "run-7", "run-70", "Run-7"]
    assert [each for each in streams if grant.covers(each)] == ["bed[1]?", "bed[1]?/x", "run-7"]


async def test_a_listed_origin_may_connect_also_through_a_proxy():
    async with run_service(port=0, web=WebSettings(origins=("https://ward.example",))) as service:
        async with connect(
            route(service, "/v1/subscribe"), origin="https://ward.example", proxy=None
        ):
            pass
        with pytest.raises(InvalidStatus, match="403"):
            await connect(route(service, "/v1/subscribe"), origin="http://ward.example", proxy=None)
        assert (await fetch(service.url, "/", headers={"Host": "ward.example"}))[0] == 200


async def test_tls(tmp_path):
    authority, trust = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trust)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "pem")
    async with run_service(port=0, web=WebSettings(cert_file=str(tmp_path / "pem"))) as service:
        assert service.url.startswith("https://")
        async with Publisher(service.url, ssl=trust) as publisher:
            await publisher.send(racing("a"))
        async with subscribe(service.url, ssl=trust) as alerts:
            assert (await take(alerts, 1))[0].kind == "tachycardia"
        with pytest.raises(TransportError, match="cannot trust"):
            await anext(subscribe(service.url))
        with pytest.raises(TransportError, match="cannot reach"):
            await anext(subscribe(f"http://127.0.0.1:{port_of(service)}"))
    with pytest.raises(ServiceError, match=r"cannot use .*absent for TLS"):
        async with run_service(port=0, web=WebSettings(cert_file=str(tmp_path / "absent"))):
            pass


async def test_no_token_or_sample_is_logged_at_any_level(guarded, caplog):
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.DEBUG, "websockets")
    await fetch(guarded.url, f"/v1/subscribe?token={SCREEN}")
    await fetch(guarded.url, "/v1/subscribe", headers={"Authorization": f"Bearer {SCREEN}"})
    async with subscribe(guarded.url, token=SCREEN, types=["ecg"]) as waveform:
        with pytest.raises(RejectedError):
            async with Publisher(guarded.url, token=GATEWAY) as publisher:
                await publisher.send_ecg("icu/1", [4242.5] * 9, t=T0, fs=250)
                await publisher.send_rr("icu/1", [4242.5], t=T0)
        assert (await take(waveform, 1))[0].samples[0] == 4242.5
    assert "rejected a message for icu/1" in caplog.text
    assert not any(each in caplog.text for each in (SCREEN, GATEWAY, "4242.5"))


async def test_a_full_server_refuses_a_connection_until_one_closes():
    async with run_service(port=0, limits=Limits(max_connections=2)) as service:
        for _ in range(3):
            assert (await fetch(service.url, "/v1/subscribe"))[0] == 426
        async with Publisher(service.url):
            async with subscribe(service.url):
                with pytest.raises(TransportError, match="full, at 2 connections"):
                    await anext(subscribe(service.url))
                assert await fetch(service.url, "/readyz") == (200, "ready\n")
            await metric_reaches(service, "heartwire_subscribers", 0)
            async with Reviewer(service.url):
                pass


async def test_a_publisher_over_its_rate_is_told_so_and_ours_loses_nothing():
    messages = [rr_message("a", [1000], T0 + second) for second in range(150)]
    async with run_service(port=0, limits=Limits(messages_per_s=10)) as service:
        async with connect(route(service, "/v1/publish"), proxy=None) as gateway:
            with pytest.raises(
                ConnectionClosedError, match=r"1013.* limit of 10 messages a second"
            ):
                for _ in range(200):
                    await gateway.send(encode(EndMessage(stream="b")))
                await gateway.recv()
        before = await metric(service, "heartwire_messages_total")
        async with Publisher(service.url) as publisher:
            await send_all(publisher, messages)
        assert await metric(service, "heartwire_messages_total") - before == len(messages)


async def test_requests_over_their_rate_are_each_refused(service):
    async with connect(route(service, "/v1/request"), proxy=None, max_queue=None) as asker:
        for ref in range(1000):
            await asker.send(json.dumps({"type": "nonsense", "stream": "a", "ref": ref}))
        replies = [json.loads(await asker.recv()) for _ in range(1000)]
    assert [each["ref"] for each in replies] == list(range(1000))
    assert "nonsense" in replies[0]["reason"]
    assert any("50 requests a second" in each["reason"] for each in replies)


async def test_an_oversized_frame_closes_the_connection_with_the_limit(service):
    async with connect(route(service, "/v1/publish"), proxy=None) as gateway:
        with pytest.raises(ConnectionClosedError, match=r"1009.*1048576"):
            await gateway.send(b" " * (1 + (1 << 20)))
            await gateway.recv()
