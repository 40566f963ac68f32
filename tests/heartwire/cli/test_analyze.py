import numpy as np
import pytest

from tests.heartwire.cli.support import errors_in, events_in, heartwire
from tests.wfdb_files import write_record


@pytest.fixture(scope="module")
def analysis(record):
    return heartwire("analyze", record)


def beat_times_s(result):
    return [event.t for event in events_in(result) if event.type == "beat"]


def test_it_prints_the_beats_the_alerts_and_last_a_summary(analysis, simulation):
    assert analysis.returncode == 0
    *events, summary = events_in(analysis)
    assert {event.stream for event in events} == {"sim"}
    np.testing.assert_allclose(beat_times_s(analysis), simulation.beat_times_s, atol=0.02)
    assert (summary.type, summary.beats) == ("summary", len(simulation.beat_times_s))
    assert summary.alerts.keys() >= {"tachycardia", "pause"}


def test_the_chunk_size_changes_nothing(analysis, record):
    assert heartwire("analyze", record, "--chunk", 7).stdout == analysis.stdout


def test_rr_and_config_apply(tmp_path, record, simulation):
    config = tmp_path / "ward.toml"
    config.write_text("tachycardia_bpm = 170")
    result = heartwire("analyze", record, "--rr", "--config", config)
    np.testing.assert_allclose(beat_times_s(result), simulation.beat_times_s, atol=0.003)
    assert "tachycardia" not in events_in(result)[-1].alerts


def test_bad_sources_are_named_and_the_rest_carry_on_under_distinct_names(tmp_path, record):
    slow = write_record(tmp_path / "slow", {"II": np.zeros(500)}, fs=50)
    result = heartwire("analyze", tmp_path / "absent", record, slow, record, "--detector", "morse")
    assert result.returncode == 1
    missing, unsupported = errors_in(result)
    assert "absent.hea: no such file" in missing
    assert "slow: unsupported sampling rate 50 Hz" in unsupported
    summaries = [event for event in events_in(result) if event.type == "summary"]
    assert [summary.stream for summary in summaries] == ["sim", "sim-2"]
