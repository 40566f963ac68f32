from pathlib import Path

import pytest

from heartwire.detectors.errors import InputError
from heartwire.detectors.events import Alert, AlertState
from heartwire.lab.alarms import find_alarms
from heartwire.lab.corpus import Record
from heartwire.lab.scoring.alarms import Outcome, totals, up_since


def alert(kind: str, state: AlertState, t: float, at: float) -> Alert:
    return Alert(
        stream="s",
        id="i",
        t=t,
        at=at,
        kind=kind,
        state=state,
        priority="high",
        episode=kind,
        reason="",
    )


def test_an_alert_is_up_until_it_is_cleared_whenever_its_episode_ended() -> None:
    events = [
        alert("vf", "raised", 270, 274),
        alert("vf", "cleared", 278, 283.9),
        alert("vt", "raised", 278, 280),
        alert("vt", "cleared", 280, 285),
    ]
    assert up_since(events, 284.0) == {"vt"}


def test_a_miss_costs_five_and_only_grave_false_alarms_count() -> None:
    outcomes = [
        Outcome("a1", "a", True, {"pause"}),
        Outcome("v1", "v", True, {"vf"}),
        Outcome("v2", "v", False, {"vt"}),
        Outcome("f1", "f", False, {"asystole"}),
        Outcome("b1", "b", False, {"bradycardia"}),
    ]
    rows = {row["alarm"]: row for row in totals(outcomes)}
    grave = rows["the grave three"]
    assert [grave[key] for key in ("true", "true_agreed", "false", "false_agreed")] == [2, 1, 2, 1]
    assert grave["score"] == 100 * 2 / (2 + 1 + 5)
    assert rows["extreme bradycardia"]["false_agreed"] is None
    assert [row["alarm"] for row in totals(outcomes[1:3])] == ["ventricular tachycardia"]


def test_a_block_of_25_numbers_is_one_person_whatever_the_alarm() -> None:
    a, b, c = (Record(Path("challenge-2015", name)).person for name in ("v475l", "a499s", "v500s"))
    assert a == b != c


def test_an_unknown_alarm_or_an_empty_folder_is_named(tmp_path: Path) -> None:
    with pytest.raises(InputError, match="no alarm is called 'vt'"):
        find_alarms(tmp_path, ["vt"])
    with pytest.raises(InputError, match="download PhysioNet's challenge-2015"):
        find_alarms(tmp_path)


def test_a_long_record_is_cut_where_the_alarm_rang(data_dir: Path) -> None:
    alarm = next(each for each in find_alarms(data_dir, "a") if each.record.path.name == "a103l")
    assert (alarm.is_true, len(alarm.samples_mv)) == (False, 300 * 250)


def test_most_true_alarms_are_agreed_and_few_false_ones(data_dir: Path) -> None:
    alarms = find_alarms(data_dir, "avfb")
    false = [each for each in alarms if not each.is_true and each.kind != "b"]
    chosen = [each for each in alarms if each.is_true] + false[::4]
    rows = {row["alarm"]: row for row in totals([Outcome.of(each) for each in chosen])}
    assert rows["the grave three"]["true_agreed_pct"] >= 82
    assert rows["the grave three"]["false_agreed_pct"] <= 10
    assert rows["extreme bradycardia"]["true_agreed_pct"] >= 80
