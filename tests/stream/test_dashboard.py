"""The page, in a real browser, against a real monitor."""

import asyncio
import contextlib
import csv
import re
import secrets
from urllib.parse import parse_qs, urlsplit

import pytest
from msgspec.structs import replace
from playwright.async_api import expect

from heartwire import AlertKind, FindingKind, Settings, Stage
from heartwire.replay.simulator import Bigeminy, Sinus, StShift
from heartwire.stream.client import subscribe
from heartwire.stream.config import Token, WebSettings
from heartwire.stream.messages import EndMessage, as_backlog, ecg_message
from heartwire.stream.service import run_service
from tests.stream.browser import PATIENT, expect_drawn, open_dashboard
from tests.stream.support import (
    T0,
    ecg_messages,
    eventually,
    every_signal,
    fetch,
    port_of,
    quicken_heartbeat,
    racing,
    rr_message,
    send_all,
    stuck_worker,
    take,
)

NO_DIGITS = re.compile(r"^\D+$")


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


async def test_streams_show_their_trace_rate_and_alerts_and_markup_stays_text(page):
    markup = "<img src=x>&id=#"
    hurried = ecg_messages(markup, 600, script=[Sinus(0, 600, bpm=150)])
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    async with run_service(port=0, notice="<b>Synthetic</b>", limits=PATIENT) as service:
        await open_dashboard(page, service)
        await expect(page.locator("#notice")).to_have_text("<b>Synthetic</b>")
        await expect(page.locator("#empty")).to_be_visible()
        await expect(page.locator("#empty")).to_contain_text(f"--to {service.url}")

        async with playing(service, hurried), playing(service, strap("0-strap")):
            tile, rr_tile = (page.locator(".tile", has_text=each) for each in (markup, "strap"))
            await expect(tile.locator(".bpm")).to_have_text(re.compile(r"^1[45]\d$"))
            await expect(tile.locator(".active-alerts")).to_have_text("Tachycardia · Medium")
            await expect(page.locator("#alerts li")).to_contain_text(markup)
            await expect(rr_tile.locator(".bpm")).to_have_text("60")
            await expect(page.locator("#empty")).to_be_hidden()
            await expect_drawn(tile.locator("canvas"))
            await expect_drawn(rr_tile.locator("canvas"))

            await page.reload()
            await expect(tile.locator(".active-alerts")).to_contain_text("Tachycardia")
            await expect(tile.locator(".status")).to_have_text("Signal good")
            await expect(tile.locator(".rhythm")).not_to_be_empty()
            await expect(page.locator("img:not(h1 img)")).to_have_count(0)
            await tile.click()
            await expect(page.locator("#monitor .name")).to_have_text(markup)
            await expect_drawn(page.locator("#paper"), "ink")

        await service.send(EndMessage(stream=markup))
        await expect(page.locator("#monitor .status")).to_have_text("Ended")
        await expect(page.locator("#stream-alerts li")).to_have_attribute("data-state", "cleared")
        await expect(page.locator("img:not(h1 img)")).to_have_count(0)
    assert all(url.startswith(service.url) for url in requested)


async def test_the_signals_of_a_stream_are_stacked_and_a_lost_lead_is_named(page, monkeypatch):
    monkeypatch.setattr("heartwire.stream.web.presence.SILENT_AFTER_S", 3600)
    async with run_service(port=0, limits=PATIENT) as service:
        messages = every_signal("bed")
        await send_all(service, messages[:90])
        await open_dashboard(page, service, "#/stream?id=bed")
        async with playing(service, messages[90:]):
            await expect(page.locator("#monitor .status")).to_have_text("Signal good · V1 off")
            for colour in ("ink", "second"):
                await expect_drawn(page.locator("#paper"), colour)
            strip = page.locator("#stream-alerts canvas").last
            for colour in ("trace", "second"):
                await expect_drawn(strip, colour)
            assert (await strip.bounding_box())["height"] == 120 + 3 * 72


async def test_a_backlog_shows_as_late_alerts_and_never_as_the_present(page):
    live = ecg_messages("patch", 600, script=[Sinus(0, 600, bpm=150)])
    old = ecg_messages("patch", 600, script=[Sinus(0, 600, bpm=180)])
    old = [as_backlog(replace(each, t=each.t - 3600)) for each in old]
    async with run_service(port=0, limits=PATIENT) as service:
        await send_all(service, live[:40])
        await open_dashboard(page, service, "#/stream?id=patch")
        async with playing(service, live[40:]), playing(service, old):
            standings = page.locator("#stream-alerts .standing")
            await expect(standings).to_have_text(["active", "active · raised late"], timeout=60_000)
            for _ in range(5):
                await expect(page.locator("#monitor .bpm")).to_have_text(re.compile(r"^1[45]\d$"))
                assert not re.match(r"1[78]", await page.locator("#monitor .bpm").inner_text())
                await asyncio.sleep(0.13)
            await service.send(old[0])
            await expect(page.locator("#faults")).to_contain_text("Input left out")
            await expect(page.locator("#faults")).to_contain_text("repeat signal")
        await service.send(as_backlog(EndMessage(stream="patch")))
        await expect(standings).to_have_text(["active", re.compile("over after .* raised late")])
        await expect(page.locator("#monitor .status")).not_to_have_text("Ended")


async def test_an_alert_stays_text_and_its_acknowledgement_reaches_a_second_tab(page, service):
    def add_markup(socket):
        """No detector quotes a publisher, so the reason is changed on its way to the page."""
        server = socket.connect_to_server()
        server.on_message(lambda frame: socket.send(frame.replace("heart rate", "<img src=x>")))

    formula = '=HYPERLINK("x")'
    other = await page.context.browser.new_page()
    await other.route_web_socket(re.compile("subscribe"), add_markup)
    await open_dashboard(page, service)
    await open_dashboard(other, service, "#/alerts")
    await service.send(racing(formula))
    await expect(other.locator("#banner a")).to_have_text(f"Medium: Tachycardia · {formula}")
    await expect_drawn(other.locator("#all-alerts canvas"))
    await expect(other.locator("#all-alerts .reason")).to_contain_text("<img src=x>")
    await expect(other.locator("main img")).to_have_count(0)

    await page.locator("#alerts").get_by_role("button", name="Acknowledge").click()
    await expect(other.locator("#all-alerts .seen")).to_contain_text("Acknowledged at")
    await expect(other.locator("#banner a")).to_have_text("All active alerts are acknowledged")

    async with other.expect_download() as download:
        await other.click("#export")
    text = (await (await download.value).path()).read_text(encoding="utf-8-sig")
    [row] = csv.DictReader(text.splitlines())
    assert (row["stream"], row["kind"], row["end"]) == (f"'{formula}", "tachycardia", "")
    assert row["onset"].startswith("2025-01-15T10:00:")
    assert "above the limit" in row["reason"]
    assert row["acknowledged"]


async def test_the_sound_follows_unanswered_alerts_and_a_silence_ends_by_itself(page, service):
    await page.clock.install()
    await page.add_init_script(
        """window.pulses = 0;
        const start = OscillatorNode.prototype.start;
        OscillatorNode.prototype.start = function (when) { pulses++; start.call(this, when); };"""
    )
    await open_dashboard(page, service)
    await page.click("#sound")
    await page.click("#silence")
    await service.send(racing("a"))
    await expect(page.locator("#banner a")).to_contain_text("Tachycardia")
    assert await page.evaluate("pulses") == 0

    await page.clock.fast_forward(121_000)
    await expect(page.locator("#silence")).to_have_text("Silence 2 min")
    assert await page.evaluate("pulses") in range(3, 99, 3)  # The clock runs on, and so it repeats.

    await page.click("#banner button")
    await expect(page.locator("#banner a")).to_contain_text("acknowledged")
    sounded = await page.evaluate("pulses")
    await page.clock.fast_forward(60_000)
    assert await page.evaluate("pulses") == sounded


async def test_corrections_by_mouse_and_keyboard_change_later_labels(page, service):
    messages = ecg_messages("a", 600, script=[Bigeminy(12, 600)])
    await send_all(service, messages[:40])
    await open_dashboard(page, service, "#/stream?id=a")
    # Nothing more has been sent, so all that shows is the recent past.
    await expect_drawn(page.locator("#paper"), "ink")
    await expect_drawn(page.locator("#poincare canvas"), "ectopic")

    async with playing(service, messages[40:]):
        card = page.locator("#clusters li", has=page.get_by_text("Ventricular", exact=True)).first
        await card.get_by_role("button", name="Fusion").click()
        await expect(page.locator("#clusters li", has_text="taught")).to_contain_text("Fusion")
        async with subscribe(service.url, types=["label"]) as labels:
            assert {each.label for each in await take(labels, 8)} == {"N", "F"}

    facts = page.locator("#beat .facts")
    await page.locator("#paper").press("ArrowLeft")
    await expect(page.locator("#paused")).to_contain_text("Paused at")
    if "Normal" in await facts.text_content():
        await page.keyboard.press("ArrowLeft")
    await expect(facts).to_contain_text("Fusion beat")
    await page.locator("#find-similar").press("Enter")
    await expect(page.locator("#similar .facts")).to_have_text([re.compile("^F")] * 12)
    await page.locator("#beat").get_by_role("button", name="Paced or unknown").press("Enter")
    await expect(facts).to_contain_text("Paced or unknown beat")
    await page.keyboard.press("Escape")
    await expect(page.locator(".tile")).to_be_visible()


async def test_an_opened_stream_shows_its_charts_and_findings_on_a_phone(page, service):
    script = [Sinus(20, 80, bpm=95), StShift(20, 90, 0.3, 20)]
    await send_all(service, ecg_messages("a", 130, script=script))
    await page.set_viewport_size({"width": 360, "height": 740})
    await open_dashboard(page, service, "#/stream?id=a")
    for name in "hr-trend", "hrv-trend", "st-trend", "poincare", "spectrum", "st-diagram":
        await expect_drawn(page.locator(f"#{name} canvas"))
    await expect(page.locator("#findings .result")).to_have_text(
        [re.compile(each) for each in ("^Normal", r"about 1 h 5\d min$", r"about 1 h \d+ min$")]
    )
    await expect(page.locator("#findings li").first).to_have_text(
        re.compile(r"Conduction \(research screen\).*Not a diagnosis", re.DOTALL)
    )
    assert await page.evaluate("document.documentElement.scrollWidth") <= 360

    # The spectrum of a known rhythm, on a drifting rate.
    peak_hz, power_ms2 = await page.evaluate(
        """async () => {
          const { spectrum } = await import("./static/variability.js");
          const intervals = [];
          for (let t = 0; t < 300; t += intervals.at(-1).rrMs / 1000) {
            intervals.push({ t, rrMs: 800 + t / 3 + 40 * Math.sin(2 * Math.PI * 0.25 * t) });
          }
          const bins = spectrum(intervals);
          const peak = bins.reduce((a, b) => (b.ms2PerHz > a.ms2PerHz ? b : a));
          return [peak.hz, bins.reduce((sum, bin) => sum + bin.ms2PerHz * bins[0].hz, 0)];
        }"""
    )
    assert peak_hz == pytest.approx(0.25, abs=0.002)
    assert power_ms2 == pytest.approx(40**2 / 2, rel=0.05)


class Mine(Stage):
    name = "mine"
    raises = (AlertKind("odd", title="<img src=x> odd"), AlertKind("constructor"))
    features = ("odd_count",)
    findings = (
        FindingKind("odd", "</script><b>Oddness", "<i>patience", wait_s=3000, wait_beats=600),
    )

    def on_second(self, now_s):
        self.context.episodes("odd").start(now_s, "so it seems")
        self.context.episodes("constructor").start(now_s, "a name that every object has")
        self.context.report_features({"odd_count": 12.5}, 1)
        if now_s == 10:
            self.context.report_finding("odd", "withheld", progress_share=0.5)


class Fragile(Stage):
    name = "fragile"

    def on_second(self, now_s):
        raise ZeroDivisionError


class Dependent(Stage):
    name, needs = "dependent", ("fragile",)


async def test_a_users_kinds_features_and_faults_show_as_text(page):
    settings = Settings(stages=(Mine, Fragile, Dependent))
    async with run_service(port=0, limits=PATIENT, settings=settings) as service:
        await send_all(service, strap("a")[:20])
        await open_dashboard(page, service, "#/stream?id=a")
        await expect(page.locator("#monitor .badge")).to_have_text(
            ["<img src=x> odd · Low", "Constructor · Low"]
        )
        await expect(page.locator("#findings li").last).to_have_text(
            re.compile(r"</script><b>OddnessReady in about 30 min\s+Needs <i>patience")
        )
        await expect(page.locator("#measurements li", has_text="odd_count")).to_contain_text("12.5")
        await expect(page.locator("#faults li")).to_have_text(
            [
                re.compile(f"^Analysis fault at .* {name} is switched off")
                for name in ("fragile", "dependent")
            ]
        )
        await expect(page.locator("#faults")).to_be_in_viewport()
        await expect(page.locator("main :is(img, b, i)")).to_have_count(0)


async def test_kinds_that_only_the_worker_knows_still_show(page):
    async with run_service(port=0) as plain:
        _, catalogue = await fetch(plain.url, "/static/catalogue.js")
    await page.route(
        "**/catalogue.js",
        lambda route: route.fulfill(body=catalogue, content_type="text/javascript"),
    )
    async with run_service(port=0, limits=PATIENT, settings=Settings(stages=(Mine,))) as service:
        await send_all(service, strap("a")[:20])
        await open_dashboard(page, service, "#/stream?id=a")
        await expect(page.locator("#monitor .badge").first).to_have_text("Odd · Low")
        await expect(page.locator("#findings .summary").last).to_have_text("OddWithheld")


async def test_a_stuck_worker_or_a_mute_server_is_not_shown_as_a_quiet_ward(
    page, service, monkeypatch
):
    quicken_heartbeat(monkeypatch)
    await page.clock.install()
    await open_dashboard(page, service)
    await expect(page.locator("#banner")).to_contain_text("No active alerts")
    with stuck_worker():
        await expect(page.locator("#stalled")).to_be_visible()
        await expect(page.locator("#banner")).to_be_hidden()
        await expect(page).to_have_title("(stalled) Heartwire")
    await expect(page.locator("#stalled")).to_be_hidden()
    await expect(page.locator("#banner")).to_be_visible()

    async def is_offline():
        await page.clock.fast_forward(10_000)
        return await page.locator("#offline").is_visible()

    # The sockets stay open, as those of a frozen server do.
    monkeypatch.setattr("heartwire.stream.web.mailbox.Mailbox.put", lambda *_: None)
    await eventually(is_offline)


async def test_the_gravest_come_first_and_only_those_in_sight_get_waveforms(page, service):
    subscribed = []

    def note(socket):
        query = parse_qs(urlsplit(socket.url).query)
        if "streams" in query:
            subscribed[:] = query["streams"][0].split(",")

    async def is_subscribed(wanted, unwanted):
        return wanted in subscribed and unwanted not in subscribed

    page.on("websocket", note)
    await send_all(service, [rr_message(f"bed-{number}") for number in range(1, 61)])
    await service.send(racing("zebra"))
    await open_dashboard(page, service)
    names = page.locator(".tile .name")
    await expect(names).to_have_text(["zebra", *(f"bed-{number}" for number in range(1, 61))])
    await eventually(lambda: is_subscribed("zebra", "bed-60"))
    await page.locator(".tile").last.scroll_into_view_if_needed()
    await eventually(lambda: is_subscribed("bed-60", "zebra"))
    assert len(subscribed) < 20

    await page.select_option("#filter", "alerting")
    await expect(names).to_have_text(["zebra"])
    await page.select_option("#filter", "all")
    await page.keyboard.press("/")
    await page.keyboard.type("BED-6")
    await expect(names).to_have_text(["bed-6", "bed-60"])


async def test_an_old_rate_never_looks_live_and_no_alert_is_missed_across_a_restart(page, tmp_path):
    tile = page.locator('.tile[data-stream="a"]')
    rate, status = tile.locator(".bpm"), tile.locator(".status")
    listed = page.locator("#alerts .stream")
    async with run_service(port=0, data_dir=tmp_path, limits=PATIENT) as service:
        await open_dashboard(page, service)
        await send_all(service, [racing("first"), racing("second", T0 + 1)])
        async with playing(service, strap("a")):
            await expect(rate).to_have_text("60")
        await expect(status).to_contain_text("No data for")
        await expect(rate).to_have_text(NO_DIGITS)

    await expect(page.locator("#offline")).to_be_visible()
    await expect(status).to_have_text("Not connected")
    async with run_service(port=0, data_dir=tmp_path, limits=PATIENT) as unseen:
        await send_all(unseen, [EndMessage(stream="first"), racing("missed", T0 + 2)])

    port = port_of(service)
    async with run_service(port=port, data_dir=tmp_path, limits=PATIENT) as service:
        async with playing(service, strap("a")[300:]):
            await expect(page.locator("#offline")).to_be_hidden()
            await expect(rate).to_have_text("60")
        await expect(listed.filter(has_not_text=re.compile("^a$"))).to_have_text(
            ["missed", "second", "first"]
        )
        await expect(page.locator("#alerts li", has_text="first")).to_contain_text("over after")

    # Nothing of the old store may linger beside another's.
    async with run_service(port=port, limits=PATIENT) as service:
        await send_all(service, [racing(f"new-{number}", T0 - number) for number in range(8)])
        await expect(listed).to_have_text([f"new-{number}" for number in range(8)])


async def test_the_trace_follows_a_clock_that_is_set_back(page, service):
    await open_dashboard(page, service)
    for second in range(3):
        await service.send(ecg_message("a", [0, 1] * 125, t=T0 + 3600 + second, fs=250))
    await expect_drawn(page.locator(".tile canvas"))
    async with playing(service, ecg_messages("a", 300, script=[Bigeminy(12, 300)])):
        await expect_drawn(page.locator(".tile canvas"), "ectopic")


async def test_it_asks_for_a_token_and_takes_one_from_the_address(page):
    secret = secrets.token_hex(16)
    web = WebSettings(tokens=(Token(name="a", secret=secret, rights=frozenset({"subscribe"})),))
    async with run_service(port=0, web=web, limits=PATIENT) as service:
        await service.send(racing("a"))
        await page.goto(service.url)
        await page.fill("#token", "wrong")
        await page.keyboard.press("Enter")
        await expect(page.locator("#refusal")).to_contain_text("missing or unknown")
        await page.fill("#token", secret)
        await page.press("#token", "Enter")
        await page.click("#banner button")
        await expect(page.locator("#toast")).to_contain_text("lacks the review right")

        other = await page.context.browser.new_page()
        await open_dashboard(other, service, f"#token={secret}")
        assert secret not in other.url
