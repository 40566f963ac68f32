import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=20,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI has the data, Java and a browser, so a skip there means that its set-up broke."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"nothing may be skipped in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("HEARTWIRE_DATA")
    if not folder or not (Path(folder) / "mitdb").is_dir():
        pytest.skip("needs recordings: set HEARTWIRE_DATA to a folder that holds mitdb/")
    return Path(folder).resolve()
