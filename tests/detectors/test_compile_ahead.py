import os
import sys
import threading

import pytest

from heartwire.detectors import compile_ahead, compiling, kernel
from heartwire.detectors.compile_ahead import compiling_ahead
from heartwire.detectors.kernel_cache import KernelCache


def fresh_kernel():
    """One that no cache holds, in a module that counts towards the package ``st``."""

    def one():
        return 1

    one.__module__ = "heartwire.detectors.st.stage"
    return kernel.kernel(one)


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(kernel, "kernel_names", names := [])
    monkeypatch.setattr(compile_ahead, "kernel_names", names)
    monkeypatch.setattr(compile_ahead, "_spare_cores", lambda: 1)


def test_a_helper_fills_the_cache_and_is_ended_with_the_block(tmp_path):
    kernel.kernel_names.append("heartwire.detectors.hrv.cleaning._drop_abnormal")
    shares = []
    with compiling.watching(shares.append), compiling_ahead(["hrv", "st"]):
        assert fresh_kernel()() == 1
        crew = kernel.observers[-1]
        [(helper, listener)] = crew._helpers
        while not any(tmp_path.rglob("cleaning.*.nbc")) or crew._to_do:
            listener.join(0.02)
            assert listener.is_alive(), crew.failures
    assert helper.returncode is not None
    assert shares[0] == 0 < shares[-2] < 1
    assert shares[-1] is None


def test_no_helper_starts_while_the_cache_has_everything():
    fresh_kernel()()
    with compiling_ahead(["hrv", "st"]):
        assert fresh_kernel()() == 1
        assert not kernel.observers[-1]._helpers


def test_without_a_writable_cache_a_kernel_is_compiled_in_place(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    with compiling_ahead(["hrv", "st"]):
        assert fresh_kernel()() == 1
        assert not kernel.observers[-1]._helpers


def test_a_helper_that_cannot_start_costs_only_a_warning(monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(sys, "executable", os.fspath(tmp_path / "no-python"))
    with compiling_ahead(["hrv", "st"]):
        assert fresh_kernel()() == 1
    assert "no-python" in caplog.text


def test_a_kernel_is_compiled_by_one_at_a_time():
    first, second = (KernelCache(fresh_kernel) for _ in range(2))
    is_waiting, order = threading.Event(), []

    def follow():
        with second.turn(is_waiting.set):
            order.append("second")

    with first.turn(pytest.fail):
        (follower := threading.Thread(target=follow)).start()
        assert is_waiting.wait(30)
        order.append("first")
    follower.join()
    assert order == ["first", "second"]


def test_a_watcher_can_call_the_wait_off_and_the_kernel_still_compiles_later():
    def give_up(share):
        if share:
            raise KeyboardInterrupt

    one = fresh_kernel()
    with pytest.raises(KeyboardInterrupt), compiling.watching(give_up), compiling_ahead(["st"]):
        one()
    assert one() == 1
