import pytest

from heartwire.replay.simulator import Pause, Sinus, simulate
from tests.wfdb_files import write_simulation


@pytest.fixture(scope="session")
def simulation():
    return simulate(70, script=[Sinus(5, 25, bpm=150), Pause(50, 4)])


@pytest.fixture(scope="session")
def record(tmp_path_factory, simulation):
    return write_simulation(tmp_path_factory.mktemp("records") / "sim", simulation)
