"""Review, export, limits and erasure, in a real browser, against a real monitor."""

import csv
import re
import secrets
import zipfile
from urllib.parse import parse_qsl, urlencode

import pytest
import wfdb
from playwright.async_api import expect

from heartwire import Reviewer
from heartwire.replay.simulator import Bigeminy, Sinus, VentricularTachycardia
from heartwire.stream.config import Token, WebSettings
from heartwire.stream.service import run_service
from tests.stream.browser import PATIENT, expect_drawn, open_dashboard
from tests.stream.support import (
    FS,
    T0,
    ecg_messages,
    ended,
    eventually,
    racing,
    racing_heart,
    rr_message,
    send_all,
)

PIXELS_PER_S = 25 * 96 / 25.4
VT_S = 100


def address(page):
    return dict(parse_qsl(page.url.partition("?")[2]))


async def expect_moment(page, t, within_s=0.01):
    async def is_there():
        return float(address(page).get("t", "nan")) == pytest.approx(t, abs=within_s)

    await eventually(is_there)


async def download(page, button):
    async with page.expect_download() as started:
        await button.click()
    return await started.value


async def open_stored(page, service, name):
    """History is written a moment after its signal came."""

    async def is_listed():
        await page.fill("#stored-search", name[1:])
        return await page.locator("#stored li", has_text="Ended").count() == 1

    await open_dashboard(page, service, "#/review")
    await eventually(is_listed)
    await page.locator("#stored a").click()


async def test_the_worst_episode_is_found_measured_exported_and_erased(page, tmp_path):
    name = "<img src=x>&t=1"
    script = [Sinus(0, 180, bpm=75), Bigeminy(20, 30), VentricularTachycardia(VT_S, 10)]
    async with run_service(port=0, data_dir=tmp_path / "data", limits=PATIENT) as service:
        await send_all(service, ended(ecg_messages(name, 180, script=script)))
        await open_stored(page, service, name)
        await expect(page.locator("#review-view .name")).to_have_text(name)
        for colour in ("trace", "ectopic", "high"):
            await expect_drawn(page.locator("#timeline"), colour)

        await page.locator("#span-alerts a").first.click()
        await expect(page.locator("#chosen .kind")).to_have_text("Ventricular tachycardia")
        await expect_moment(page, T0 + VT_S, within_s=1.5)
        await expect_drawn(page.locator("#paper"), "ectopic")
        await expect(page.locator("main img")).to_have_count(0)
        onset_t = float(address(page)["t"])

        await page.keyboard.press("Shift+ArrowLeft")
        await expect_moment(page, onset_t - 60)
        await page.reload()
        await expect(page.locator("#moment")).to_have_text(re.compile(r":(39|40|41)$"))
        await expect_drawn(page.locator("#paper"), "ink")

        timeline = await page.locator("#timeline").bounding_box()
        await page.locator("#timeline").click(position={"x": 0.9 * timeline["width"], "y": 90})
        await expect_moment(page, T0 + 161, within_s=2)
        await expect(page.locator("#chosen li")).to_have_count(0)
        await expect_drawn(page.locator("#paper"), "ink")
        reading = page.locator("#callipers output")
        for _ in range(150):  # Until this page's beats have come, the callipers span a second.
            await page.keyboard.press("c")
            if not (await reading.text_content()).startswith("1000 ms"):
                break
            await page.keyboard.press("c")
            await page.wait_for_timeout(200)
        await expect(reading).to_have_text(re.compile(r"^[78]\d\d ms · (7\d|80) bpm$"))
        paper = await page.locator("#paper").bounding_box()
        await page.mouse.move(paper["x"] + 100, paper["y"] + 100)
        await page.mouse.down()
        await page.mouse.move(paper["x"] + 100 + 2 * PIXELS_PER_S, paper["y"] + 100)
        await page.mouse.up()
        await expect(reading).to_have_text("2000 ms · 30 bpm")
        await page.locator(".leg").last.press("Shift+ArrowLeft")
        await expect(reading).to_have_text("1960 ms · 31 bpm")

        await page.go_back()
        await expect_moment(page, onset_t - 60)
        await page.click("#export-span")
        saved = await download(page, page.get_by_role("button", name="Export", exact=True))
        with zipfile.ZipFile(await saved.path()) as archive:
            archive.extractall(tmp_path / "out")
        [header] = (tmp_path / "out").rglob("*.hea")
        assert saved.suggested_filename.endswith(".zip")
        assert wfdb.rdrecord(header.with_suffix("")).sig_len / FS == pytest.approx(132, abs=5)

        await page.click("#erase")
        await page.keyboard.press("Enter")
        await expect(page.locator("dialog")).to_have_count(0)
        await expect(page.locator("#chosen li")).to_have_count(1)
        await page.click("#to-alerts")
        await expect(page.locator("#all-alerts li").first).to_contain_text(name)
        await page.go_back()
        await page.click("#erase")
        await page.get_by_role("button", name="Erase for good").click()
        await expect(page.locator("#none-stored")).to_be_visible()
        await page.go_back()
        await expect(page.locator("#review-problem")).not_to_be_empty()
        await page.locator("nav a").nth(1).click()
        await expect(page.locator("#alert-count")).to_have_text("0 alerts")


async def test_days_of_intervals_are_paged_and_zoomed_on_a_phone(page, tmp_path):
    day_s = 86_400
    messages = [rr_message("strap", [1000] * 60, T0 + start_s) for start_s in (0, day_s + 600)]
    await page.set_viewport_size({"width": 360, "height": 740})
    async with run_service(port=0, data_dir=tmp_path, limits=PATIENT) as service:
        await send_all(service, ended(messages))
        await open_stored(page, service, "strap")
        await expect_drawn(page.locator("#paper"))
        await expect(page.locator("#period")).to_contain_text("24 h")
        assert await page.evaluate("document.documentElement.scrollWidth") <= 360

        await page.click("#earlier")
        await expect(page.locator("#earlier")).to_be_disabled()
        await page.click("#zoom-in")
        await expect(page.locator("#period")).to_contain_text("12 h")
        await page.locator("#timeline").click(position={"x": 200, "y": 90})
        await expect(page.locator("#no-signal")).to_have_text("No signal is stored for this time")
        await page.reload()
        await expect(page.locator("#period")).to_contain_text("12 h")

        await page.goto(f"{service.url}/#/review?id=strap&t={T0 + 30}")
        await expect(page.locator("#no-signal")).to_be_empty()
        await expect(page.locator("#earlier")).to_be_disabled()


async def test_past_alerts_come_by_page_and_open_without_history(page, service):
    names = [f"bed-{number}" for number in range(105)]
    await send_all(service, [message for name in names for message in racing_heart(name)])
    await service.send(racing("last"))
    urls = []
    page.on("websocket", lambda socket: urls.append(socket.url))
    await open_dashboard(page, service, "#/alerts")
    listed = page.locator("#all-alerts .stream")
    await expect(listed).to_have_text(["last", *names[:-25:-1]])
    await page.click("#more")
    await expect(listed).to_have_count(50)
    assert not any("after=" in url for url in urls)

    saved = await download(page, page.locator("#export"))
    rows = csv.DictReader((await saved.path()).read_text(encoding="utf-8-sig").splitlines())
    assert [row["stream"] for row in rows] == ["last", *reversed(names)]

    await page.select_option("#alert-filter", "unacknowledged")
    await page.fill("#alert-search", "BED-10")
    await page.wait_for_url("**/#/alerts?search=BED-10&filter=unacknowledged")
    await page.locator("#all-alerts button").first.click()
    found = [*names[103:99:-1], "bed-10"]
    await expect(listed).to_have_text(found)

    await page.locator("#all-alerts canvas").last.click()
    await expect(page.locator("#chosen .stream")).to_have_text("bed-10")
    await page.reload()
    await expect(page.locator("#chosen .reason")).to_contain_text("above the limit")
    await expect_drawn(page.locator("#chosen canvas"))
    await expect(page.locator("#review-problem")).to_contain_text("--data-dir")
    await page.go_back()
    await expect(listed).to_have_text(found)

    await page.goto(f"{service.url}/#/review?{urlencode({'id': 'bed-1', 'episode': 'gone'})}")
    await expect(page.locator("#no-episode")).to_contain_text("no longer stored")


async def test_limits_are_changed_refused_and_given_back(page):
    secret = secrets.token_hex(16)
    rights = frozenset({"subscribe", "review"})
    web = WebSettings(tokens=(Token(name="nights", secret=secret, rights=rights),))
    async with run_service(port=0, web=web, limits=PATIENT) as service:
        await service.send(racing("a"))
        await open_dashboard(page, service, f"#token={secret}")
        await page.click(".tile")
        summary = page.locator("#limits")
        await expect(summary).to_have_text("Limits 50 to 120 bpm · ward profile")

        await page.click("#set-limits")
        await page.get_by_label("Tachycardia above").fill("999")
        await page.keyboard.press("Enter")
        await expect(page.locator("dialog .problem")).to_contain_text("from 60 to 300")
        await page.get_by_label("Tachycardia above").fill("140")
        await page.get_by_role("checkbox", name="Pause").check()
        await page.get_by_role("button", name="Save").click()
        await expect(summary).to_contain_text(re.compile("50 to 140.*by nights at"))
        await expect(page.locator("#alerts-off")).to_have_text("Alerts off: Pause")

        async with Reviewer(service.url, token=secret) as colleague:
            await colleague.set_limits("a", bradycardia_bpm=40)
        await expect(summary).to_contain_text("40 to 140")
        await page.click("#set-limits")
        await expect(page.get_by_label("Tachycardia above")).to_have_value("140")
        await page.get_by_role("button", name="Back to defaults").click()
        await expect(summary).to_contain_text("50 to 120")
        await expect(page.locator("#alerts-off")).to_be_empty()


async def test_each_wearing_has_its_own_timeline_alerts_and_export(page, tmp_path):
    async with run_service(port=0, data_dir=tmp_path, limits=PATIENT) as service:
        for script in [Sinus(5, 25, bpm=150)], []:
            await send_all(service, ended(ecg_messages("patch", 40, script=script)))
        await open_stored(page, service, "patch")
        await expect(page.locator("#wearing option")).to_have_count(2)
        await expect(page.locator("#wearing")).to_have_value("1")
        await expect_drawn(page.locator("#paper"), "ink")
        await expect(page.locator("#span-alerts a")).to_have_count(0)
        await page.click("#export-span")
        saved = await download(page, page.get_by_role("button", name="Export", exact=True))
        assert saved.suggested_filename.startswith("patch_w1_")

        await page.select_option("#wearing", "0")
        await page.locator("#span-alerts a", has_text="Tachycardia").first.click()
        await page.reload()  # As from a notification, whose link names only the episode.
        await expect(page.locator("#chosen li")).to_have_count(1)
        await expect(page.locator("#wearing")).to_have_value("0")
        await expect_drawn(page.locator("#paper"), "ink")
