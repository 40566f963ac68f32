"""An alert's strip shows its cause."""

import numpy as np
import pytest

from heartwire.lab.corpus import Record
from heartwire.lab.held_out import held_out_monitor
from heartwire.replay import simulator as sim

ECTOPY = ("frequent_pvc", "bigeminy", "trigeminy")


def kinds_checked(events):
    v_t = np.array([each.t for each in events if each.type == "label" and each.label == "V"])
    raised = [each for each in events if each.type == "alert" and each.state == "raised"]
    for alert in (each for each in raised if each.kind in ECTOPY):
        strip = alert.strip
        assert ((v_t > strip.t) & (v_t < strip.t + len(strip.samples) / strip.fs)).any(), alert.id
    return {each.kind for each in raised}


def test_pvcs_that_bigeminy_absorbed_are_not_raised_over_a_normal_strip():
    samples_mv = sim.simulate(150, fs=250, script=[sim.Bigeminy(20, 40)]).samples_mv
    events = held_out_monitor(set()).push_ecg(samples_mv, t=0, fs=250)
    assert "bigeminy" in kinds_checked(events)


@pytest.mark.parametrize("name", ["mitdb/106", "nstdb/119e06"])
def test_in_real_ectopy(data_dir, name):
    record = Record(data_dir / name)
    monitor = held_out_monitor(record.origins, only=["frequent_pvc"])
    assert "frequent_pvc" in kinds_checked(record.stream_through(monitor))
