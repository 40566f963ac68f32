"""The page, in a real browser."""

import asyncio
import contextlib
import re
import secrets

import pytest
from playwright.async_api import expect

from replay.simulator import Sinus
from stream.config import Token, WebSettings
from stream.messages import EndMessage, ecg_message
from stream.service import run_service
from tests.stream.support import T0, ecg_messages, port_of, rr_message

expect.set_options(timeout=30_000)

HAS_PIXELS_OF = """([name, red, green, blue]) => {
  const canvas = [...document.querySelectorAll(".tile")]
    .find((tile) => tile.querySelector(".name").textContent === name).querySelector("canvas");
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let count = 0;
  for (let i = 0; i < data.length; i += 4) {
    count += Math.hypot(data[i] - red, data[i + 1] - green, data[i + 2] - blue) < 8;
  }
  return count > 50;
}"""
TRACE, BEAT_MARK = (0x4A, 0xDE, 0x9B), (0xE4, 0xEA, 0xF1)


@contextlib.asynccontextmanager
async def playing(service, messages):
    """Send a second of signal ten times a second."""

    async def play():
        for message in messages:
            await service.send(message)
            await asyncio.sleep(0.1)

    player = asyncio.create_task(play())
    try:
        yield
    finally:
        player.cancel()


def strap(name):
    return [rr_message(name, [1000], T0 + second) for second in range(600)]


async def open_dashboard(page, service):
    await page.goto(service.url)
    await expect(page.locator("#connection")).to_have_text("Connected")


async def expect_drawn(page, name, colour):
    for _ in range(100):
        if await page.evaluate(HAS_PIXELS_OF, [name, *colour]):
            return
        await asyncio.sleep(0.2)
    pytest.fail(f"{name} shows nothing in {colour}")


async def test_streams_show_their_trace_beats_rate_and_alerts(page):
    markup = "<img src=x>"
    racing = ecg_messages(markup, 600, script=[Sinus(0, 600, bpm=150)])
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    async with run_service(port=0, notice="Synthetic data") as service:
        await open_dashboard(page, service)
        await expect(page.locator("#notice")).to_have_text("Synthetic data")
        await expect(page.locator("#empty")).to_contain_text(f"--to {service.url}")

        async with playing(service, racing), playing(service, strap("strap")):
            tile = page.locator(".tile", has_text=markup)
            await expect(tile.locator(".bpm")).to_have_text(re.compile(r"^1[45]\d$"))
            await expect(tile.locator(".status")).to_have_text("Signal good")
            await expect(tile.locator(".active-alerts")).to_have_text("Tachycardia")
            await expect(page.locator("#alerts li")).to_contain_text(markup)
            await expect(page.locator(".tile", has_text="strap").locator(".bpm")).to_have_text("60")
            await expect(page.locator("#empty")).to_be_hidden()
            await expect(page.locator("main img")).to_have_count(0)
            for name, colour in (markup, TRACE), (markup, BEAT_MARK), ("strap", TRACE):
                await expect_drawn(page, name, colour)

            await page.reload()
            await expect(tile.locator(".active-alerts")).to_have_text("Tachycardia")

        await service.send(EndMessage(stream=markup))
        await expect(tile.locator(".status")).to_have_text("Ended")
        await expect(page.locator("#alerts li")).to_have_attribute("data-state", "cleared")
    assert all(url.startswith(service.url) for url in requested)


async def test_an_old_rate_never_looks_live_and_the_page_reconnects(page):
    rate, status = page.locator(".bpm"), page.locator(".status")
    no_digits = re.compile(r"^\D+$")
    async with run_service(port=0) as service:
        await open_dashboard(page, service)
        async with playing(service, strap("a")):
            await expect(rate).to_have_text("60")
        await expect(status).to_contain_text("No data for")
        await expect(rate).to_have_text(no_digits)

    await expect(page.locator("#offline")).to_be_visible()
    await expect(status).to_have_text("Not connected")

    async with run_service(port=port_of(service)) as service, playing(service, strap("a")):
        await expect(page.locator("#offline")).to_be_hidden()
        await expect(rate).to_have_text("60")


async def test_the_trace_follows_a_clock_that_is_set_back(page, service):
    await open_dashboard(page, service)
    await service.send(ecg_message("a", [None] * 250, t=T0 + 3600, fs=250))
    await service.send(ecg_message("a", [None] * 250, t=T0 + 3601, fs=250))
    async with playing(service, ecg_messages("a", 300)):
        await expect_drawn(page, "a", TRACE)


async def test_a_token_in_the_address_opens_the_page_and_leaves_the_address(page):
    secret = secrets.token_hex(16)
    web = WebSettings(tokens=(Token(name="a", secret=secret, rights=frozenset({"subscribe"})),))
    async with run_service(port=0, web=web) as service:
        await page.goto(service.url)
        await expect(page.locator("#offline")).to_be_visible()
        await page.goto(f"{service.url}/#token={secret}")
        await expect(page.locator("#connection")).to_have_text("Connected")
        assert secret not in page.url
