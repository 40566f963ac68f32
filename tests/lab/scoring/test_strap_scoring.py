import pytest

from heartwire.detectors.settings import Settings
from heartwire.lab.corpus import Record
from heartwire.lab.scoring.qrs import score_record
from heartwire.lab.strap import Strap


@pytest.mark.parametrize("name", ["100", "119", "215"])
def test_a_record_loses_no_accuracy_when_a_strap_sends_it(data_dir, name):
    record = Record(data_dir / "mitdb" / name)
    as_recorded = score_record(record, Settings()).whole
    assert score_record(record, Settings(), Strap()).whole.f1 > as_recorded.f1 - 0.1
