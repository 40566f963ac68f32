import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from heartwire.stream.kafka import local_broker

pytest.register_assert_rewrite("tests.detectors.timelines.support")

DATABASES = (
    *("mitdb", "svdb", "nstdb", "cudb", "vfdb", "edb", "ltstdb"),
    *("afdb", "ltafdb", "nsr2db", "chf2db", "challenge-2017"),
    *("challenge-2015", "cpsc2018", "ludb", "perform-af", "troika", "field"),
)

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


@pytest.fixture(scope="session", autouse=True)
def no_downloads(tmp_path_factory):
    """Stand an empty folder in for PhysioNet, also in the processes that tests start."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HEARTWIRE_PHYSIONET_URL", tmp_path_factory.mktemp("physionet").as_uri())
        yield


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("HEARTWIRE_DATA")
    if missing := [name for name in DATABASES if not (folder and Path(folder, name).is_dir())]:
        pytest.skip(f"needs recordings: set HEARTWIRE_DATA to a folder with {', '.join(missing)}")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def exports_dir(data_dir):
    if not (data_dir / "wearables").is_dir():
        pytest.skip("needs real devices' exports, in wearables/ of HEARTWIRE_DATA")
    return data_dir / "wearables"


@pytest.fixture(scope="session")
def kafka_hosts(tmp_path_factory):
    """A real broker of this test run's own."""
    if missing := local_broker.missing_programs():
        pytest.skip(f"needs {' and '.join(missing)} to start a Kafka broker")
    with local_broker.run_broker(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker.hosts


@pytest.fixture
async def page():
    """A page in headless Chromium. An error in its scripts fails the test."""
    from playwright.async_api import async_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("needs chromium on the PATH")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=chromium, args=["--disable-gpu", "--disable-quic"]
        )
        page = await browser.new_page(viewport={"width": 1400, "height": 900})
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        await browser.close()
    assert not errors
