import subprocess
import sys
from typing import get_args

from heartwire import AlertKind, FindingKind, Monitor, Settings, Stage
from heartwire.detectors.beats.records import BEAT_LABELS
from heartwire.detectors.catalogue import BEAT_TITLES, RHYTHM_TITLES, catalogue
from heartwire.detectors.events import RhythmLabel

SLOW = FindingKind("slow", "Slow result", "an hour", 3600)


class Silent(Stage):
    name = "silent"


class OnLabels(Stage):
    name, needs = "on_labels", ("labels",)
    raises = (AlertKind("mine", title="My own"),)
    findings = (SLOW,)


def test_the_list_that_needs_no_numba_is_what_the_stages_declare():
    settings = Settings(stages=(Silent,))
    assert catalogue(Settings()) == catalogue(settings)
    declared = [kind for stage in settings.stage_classes for kind in stage.findings]
    assert all(kind in declared for kind in catalogue(Settings()).awaited["ecg"])
    assert (*BEAT_TITLES, *RHYTHM_TITLES) == (*BEAT_LABELS, *get_args(RhythmLabel))


def test_a_finding_is_awaited_only_where_its_stage_is_sure_to_run():
    everywhere = catalogue(Settings(stages=(OnLabels,)))
    assert SLOW in everywhere.awaited["ecg"]
    assert SLOW not in everywhere.awaited["rr"]
    for stages, overridden in ([], [OnLabels]), ([OnLabels], []):
        some = catalogue(
            Settings(stages=stages, overrides=({"streams": "a*", "stages": overridden},))
        )
        assert some.awaited == catalogue(Settings()).awaited
        assert (some.alerts["mine"], some.findings["slow"].title) == ("My own", "Slow result")


def test_the_heart_failure_screen_says_how_far_it_has_come():
    events = Monitor("a").push_rr([800] * 1100, t=0)
    [finding] = (each for each in events if each.type == "finding")
    assert (finding.progress_share, finding.values) == (1024 / 8192, {})


def test_a_web_node_without_plugins_does_not_import_numba():
    program = """
import sys, heartwire.stream.kafka, heartwire.stream.service as service
settings = service.Settings(overrides=({"streams": "a", "pause_s": 2},))
service.load_assets(None, settings, service.Limits())
sys.exit("numba" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
