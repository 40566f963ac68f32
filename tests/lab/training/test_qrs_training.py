import lightgbm
import numpy as np
import pytest

from heartwire.detectors.forest import forest_score
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.weights import Weights
from heartwire.lab.corpus import Record
from heartwire.lab.held_out import replacing
from heartwire.lab.training.boosting import _DEFAULTS, fit_forest
from heartwire.lab.training.qrs import fit_detector
from heartwire.replay.sources import open_source
from tests.detectors.support import mistakes


@pytest.mark.parametrize("options", [{}, {"objective": "multiclass", "num_class": 3}])
def test_an_exported_forest_scores_as_lightgbm_does(options):
    random = np.random.default_rng(0)
    features = random.normal(size=(2000, 5)).astype(np.float32)
    labels = np.digitize(features[:, 0] * features[:, 1], [0, 0.5] if options else [0])
    forests = np.atleast_2d(fit_forest(features, labels, np.ones(2000), trees=10, **options))
    parameters = _DEFAULTS | {"objective": "binary"} | options
    theirs = lightgbm.train(parameters, lightgbm.Dataset(features, labels, params=parameters), 10)
    ours = [[forest_score(forest, row) for forest in forests] for row in features]
    np.testing.assert_allclose(
        np.squeeze(ours), theirs.predict(features, raw_score=True), atol=1e-5
    )


def test_a_detector_trained_on_three_people_works_on_a_fourth(data_dir):
    records = [Record(data_dir / "mitdb" / name) for name in ("105", "106", "200")]
    weights = Weights(fit_detector(records, [open_source(data_dir / "nstdb/ma").read_all()]))

    monitor = Monitor("x", only=(), weights=replacing("qrs", weights))
    unseen = Record(data_dir / "mitdb/233")
    missed, false = mistakes(unseen.reference.beat_times_s, unseen.stream_through(monitor))
    assert len(missed) + len(false) < 0.01 * len(unseen.reference.beat_times_s)
