"""The examples in docs/guides/gateways.md, and the schemas beside it, against the real thing."""

import asyncio
import json
import re
import shutil
import sys
from pathlib import Path

import jsonschema
import msgspec
import pytest

from heartwire import subscribe
from heartwire.stream.messages import EndMessage, FeedbackMessage, encode_json
from heartwire.stream.schemas import schemas
from tests.stream.support import PATIENCE_S, direct_events, ecg_messages, ended, rr_message

DOCS = Path(__file__).parents[3] / "docs"


def example(language, service):
    page = (DOCS / "guides/gateways.md").read_text()
    code = re.findall(rf"```{language}\n(.*?)```", page, re.S)[-1]
    return code.replace("127.0.0.1:8765", service.url.removeprefix("http://").rstrip("/"))


async def run(*command):
    process = await asyncio.create_subprocess_exec(*command)
    assert await process.wait() == 0


async def assert_publishes(stream, service, publishing):
    async with asyncio.timeout(PATIENCE_S), subscribe(service.url, types=["beat"]) as events:
        await publishing
        beats = [await anext(events) for _ in range(11)]
    assert [(beat.stream, beat.rr_ms) for beat in beats[1:]] == [(stream, 1000)] * 10


async def test_python(service):
    await assert_publishes("python", service, run(sys.executable, "-c", example("python", service)))


async def test_javascript(service, page):
    await page.goto(service.url)
    await assert_publishes(
        "javascript", service, page.evaluate(f"() => {{{example('js', service)}}}")
    )


async def test_kcat(node, kafka_hosts, kafka_settings):
    if not shutil.which("kcat"):
        pytest.skip("needs kcat on the PATH")
    async with node("all") as service:
        script = example("sh", service).replace("127.0.0.1:9092", kafka_hosts)
        script = script.replace("heartwire.in", f"{kafka_settings.prefix}.in")
        await assert_publishes("kcat", service, run("sh", "-c", script))


@pytest.mark.parametrize("name", schemas())
def test_the_published_schemas_are_current(name):
    published = json.loads((DOCS / "schemas" / name).read_text())
    assert published == schemas()[name], "run: python -m heartwire.stream.schemas docs/schemas"


def test_real_messages_and_events_fit_their_schemas():
    messages = ended(ecg_messages("a", 30))
    others = [rr_message("a"), EndMessage(stream="a"), FeedbackMessage(stream="a", label="V", t=1)]
    check_message, check_event = map(jsonschema.Draft202012Validator, schemas().values())
    assert all(check_message.is_valid(json.loads(encode_json(m))) for m in [messages[0], *others])
    by_type = {event.type: event for event in direct_events(messages)}
    assert {"beat", "label", "features", "quality", "alert"} <= by_type.keys()
    assert all(check_event.is_valid(json.loads(msgspec.json.encode(e))) for e in by_type.values())


@pytest.mark.parametrize(
    "change", [{"fs": 50}, {"unit": "volts"}, {"samples": "AAAA"}, {"stream": "a,b"}, {"v": 2}]
)
def test_the_schema_refuses_what_a_server_refuses(change):
    good = {"type": "ecg", "stream": "a", "t": 0, "fs": 130, "unit": "uV", "samples": [1, None]}
    check = jsonschema.Draft202012Validator(schemas()["message.json"])
    assert (check.is_valid(good), check.is_valid(good | change)) == (True, False)
