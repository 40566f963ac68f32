"""Floors on real recordings, a little under the published figures. Each runs a few records."""

import numpy as np
import pytest

from heartwire import Settings
from heartwire.lab.alarms import find_alarms
from heartwire.lab.corpus import Record
from heartwire.lab.pulses import match_pulses
from heartwire.lab.scoring import conduction, lead_faults, pulse, qrs, st
from heartwire.lab.scoring.alarms import Outcome


def test_a_second_lead_finds_the_beats_that_the_first_loses(data_dir):
    one, two = (
        qrs.score_record(Record(data_dir / "mitdb/116", signals=signals), Settings()).whole
        for signals in (None, "all")
    )
    assert two.missed + two.false <= 5 < one.missed


@pytest.mark.parametrize(("lead", "fault"), [(0, "em"), (1, "em"), (0, "flat")])
def test_a_lead_that_is_out_costs_hardly_a_beat(data_dir, lead, fault):
    fault_mv = lead_faults.read_fault(data_dir, fault)
    tally = lead_faults.score_fault(Record(data_dir / "mitdb/213"), lead, fault_mv)
    assert tally.missed + tally.false <= 10


def test_v1_tells_the_blocks_of_strangers(data_dir):
    by_leads = {row["model"]: row for row in conduction.evaluate_leads(data_dir)[-1].rows}
    assert by_leads["all"]["mean_recall"] >= 88
    assert by_leads["I,II"]["LBBB"] == by_leads["I,II"]["RBBB"] == 0


def test_an_st_episode_in_both_leads_counts_once(data_dir):
    score = st.score_person(Record(data_dir / "edb/sele0122"), Settings()).score.as_row()
    assert (score["episodes"], score["alerts"], score["false_alerts"]) == (1, 1, 0)


@pytest.mark.parametrize("name", ["a306s", "a109l", "v403l", "v797l"])
def test_alarms_that_take_more_than_one_signal(data_dir, name):
    [alarm] = [x for x in find_alarms(data_dir, name[0], "all") if x.record.path.name == name]
    assert Outcome.of(alarm).agreed == alarm.is_true


def test_the_wrist_rate_of_a_runner(data_dir):
    record = Record(data_dir / "troika/02_type02")
    errors_bpm, unknown = pulse.wrist_errors_bpm(record, "PPG1,ACC_X,ACC_Y,ACC_Z")
    assert (errors_bpm.mean() < 4, unknown) == (True, 0)


def test_af_from_the_pulse_of_strangers(data_dir):
    af, other = pulse.af_tables(data_dir)[-1].rows
    assert af["up_pct"] >= 92
    assert other["up_pct"] <= 2


def test_pulses_are_matched_after_one_lag_for_the_record():
    beats_s = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.2, 50))
    tally, lag_s = match_pulses(beats_s, np.sort([*beats_s[2:] + 0.6, 0.01]))
    assert (tally.found, tally.missed, tally.false, lag_s) == (48, 2, 1, pytest.approx(0.6))
