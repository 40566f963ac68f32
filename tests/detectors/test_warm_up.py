from heartwire.detectors import kernel
from heartwire.detectors.compile_ahead import ecg_packages
from heartwire.detectors.qrs import DETECTOR_NAMES
from heartwire.detectors.rehearsals import REHEARSALS
from heartwire.detectors.warm_up import warm_up


class Misses(kernel.Observer):
    def __init__(self):
        self.names = []

    def on_compiled(self, name):
        self.names.append(name)


def test_the_rehearsals_run_and_need_no_kernel_that_a_monitor_does_not(monkeypatch):
    warm_up()
    monkeypatch.setattr(kernel, "observers", [misses := Misses()])
    for package in REHEARSALS.keys() - {"qrs.morse"}:
        REHEARSALS[package]()
    assert misses.names == []


def test_each_package_that_an_ecg_needs_has_kernels_and_a_rehearsal():
    for detector in (*DETECTOR_NAMES, "my_package:MyDetector"):
        assert set(ecg_packages(detector)) <= REHEARSALS.keys()
    for package in ecg_packages("perception"):
        prefix = f"heartwire.detectors.{package}."
        assert any(name.startswith(prefix) for name in kernel.kernel_names)
