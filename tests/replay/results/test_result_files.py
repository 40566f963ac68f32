import csv

import numpy as np
import pytest
import wfdb

from heartwire.detectors.catalogue import catalogue
from heartwire.detectors.events import Alert, Event
from heartwire.detectors.settings import Settings
from heartwire.replay import simulator as sim
from heartwire.replay.analysis import Analysis
from heartwire.replay.results import OutputError, ResultFolder
from heartwire.replay.results.spreadsheets import EventSheets
from heartwire.replay.sources import SourceError, open_source
from heartwire.replay.sources.annotations import read_annotations
from heartwire.stream.report.digest import Digest
from heartwire.stream.report.html_report import render_report
from heartwire.stream.report.times import Times
from tests import export_files as files
from tests.wfdb_files import write_simulation

ALL = ("wfdb", "csv", "html")
HOSTILE = '=1+1;<img src=x onerror="alert(1)">'
SCRIPT = (sim.Pvcs(10, 25), sim.LostContact(40, 4), sim.Pause(55, 4))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    record = write_simulation(folder / "sim", sim.simulate(70, script=SCRIPT))
    return folder, list(ResultFolder(folder, ALL).recording(Analysis(open_source(record))))


def of_type(events, name):
    return [event for event in events if event.type == name]


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def written(tmp_path, content, stream=None, **options):
    (tmp_path / "in.txt").write_text(content)
    analysis = Analysis(open_source(tmp_path / "in.txt", rr=False, **options), stream=stream)
    return list(ResultFolder(tmp_path / "out", ALL).recording(analysis))


def test_wfdb_annotations_hold_each_beat_with_its_class_the_gap_and_the_alerts(results):
    folder, events = results
    found = read_annotations(folder / "sim", "hw")
    labels = of_type(events, "label")
    np.testing.assert_allclose(found.beat_times_s, [label.t for label in labels], atol=0.0021)
    assert found.beat_labels.tolist() == [label.label for label in labels]
    assert {"N", "V"} <= set(found.beat_labels)
    assert found.rhythm_changes
    raw = wfdb.rdann(str(folder / "sim"), "hw")
    unreadable = (np.array(raw.symbol) == "~") & (raw.subtype == -1)
    assert raw.sample[unreadable] / raw.fs == pytest.approx([40], abs=0.1)
    assert {"pause raised", "pause cleared"} <= set(raw.aux_note)


def test_the_sheets_hold_what_the_events_do(results):
    folder, events = results
    beats = rows_of(folder / "sim.beats.csv")
    assert [(float(row["t"]), row["label"], int(row["cluster"])) for row in beats] == [
        (label.t, label.label, label.cluster) for label in of_type(events, "label")
    ]
    assert [row["rr_ms"] for row in beats] == [str(b.rr_ms or "") for b in of_type(events, "beat")]
    values = sum(len(event.values) for event in of_type(events, "features"))
    assert len(rows_of(folder / "sim.features.csv")) == values
    alerts = [row for row in rows_of(folder / "sim.events.csv") if row["type"] == "alert"]
    assert [row["reason"] for row in alerts] == [alert.reason for alert in of_type(events, "alert")]


async def test_the_report_shows_every_part_and_a_files_name_stays_text(results, page, tmp_path):
    folder, events = results
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    await page.goto((folder / "sim.html").as_uri())
    strips = [
        alert for alert in of_type(events, "alert") if alert.state == "raised" and alert.strip
    ]
    assert await page.locator("#strips svg").count() == len(strips) > 0
    assert await page.locator("#clusters svg").count() >= 2
    for part in ("#trends .trace", "#poincare .usual", "#poincare .ectopic", "#strips .trace"):
        assert (await page.locator(part).first.bounding_box())["height"] > 5
    assert len(requests) == 1
    assert await page.locator("#summary article").count() == 6
    await page.emulate_media(media="print")
    await page.set_viewport_size({"width": 695, "height": 1000})  # A4 within its margins.
    assert await page.evaluate("document.documentElement.scrollWidth") == 695

    written(tmp_path, files.elite_hrv(), HOSTILE)
    await page.goto(next(tmp_path.glob("out/*.html")).as_uri())
    assert await page.locator("h1").inner_text() == HOSTILE
    assert await page.locator("img").count() == 0


def test_a_files_name_stays_text_in_a_spreadsheet(tmp_path):
    written(tmp_path, files.elite_hrv(), HOSTILE)
    sheets = list(tmp_path.glob("out/*.csv"))
    assert [rows_of(sheet)[0]["stream"] for sheet in sheets] == [f"'{HOSTILE}"] * 3


def test_intervals_are_annotated_in_milliseconds(tmp_path):
    written(tmp_path, files.elite_hrv())
    found = read_annotations(tmp_path / "out/in", "hw")
    np.testing.assert_allclose(1000 * np.diff(found.beat_times_s), files.rr_ms())
    assert set(found.beat_labels) == {"N"}


def test_a_recording_without_a_beat_still_gets_its_files(tmp_path):
    assert written(tmp_path, "0\n" * 200, fs=250, unit="mV")[-1].beats == 0
    assert len(list(tmp_path.glob("out/in.*"))) == 5


def test_types_and_kinds_from_a_later_release_are_carried_along(results, tmp_path):
    class Posture(Event, kw_only=True, tag="posture"):
        label: str

    stamp = {"stream": "a", "id": "x", "t": 1.0, "at": 1.0}
    fall = Alert(**stamp, kind="fall", state="raised", priority="low", episode="e", reason="a < b")
    digest = Digest("a", (0, 70), catalogue(Settings()))
    with EventSheets(tmp_path / "a") as sheets:
        for event in (Posture(**stamp, label="supine"), fall, results[1][-1]):
            digest.add(event)
            sheets.add(event)
    assert [row["label"] or row["kind"] for row in rows_of(tmp_path / "a.events.csv")] == [
        "supine",
        "fall",
    ]
    assert "a &lt; b" in render_report(digest, Times(), [], [])


def test_a_source_that_fails_midway_leaves_no_file_and_a_bad_folder_is_named(tmp_path):
    source = tmp_path / "in.csv"
    source.write_text(files.table())
    analysis = Analysis(open_source(source))
    source.unlink()
    with pytest.raises(SourceError):
        list(ResultFolder(tmp_path / "out", ALL).recording(analysis))
    assert list((tmp_path / "out").iterdir()) == []
    source.touch()
    with pytest.raises(OutputError, match=r"cannot write to .*in\.csv"):
        ResultFolder(source, ALL)
