import numpy as np
import pytest

from heartwire.detectors.screening import profile
from heartwire.detectors.weights import SHIPPED_FOLDER, load_weights, read_model
from heartwire.detectors.weights.models import MODELS
from heartwire.lab.held_out import model_files
from heartwire.lab.training.checks import feature_checks


@pytest.mark.parametrize("model", MODELS)
def test_the_code_still_gives_the_features_that_the_weights_were_trained_on(model):
    paths, names = model_files(model, SHIPPED_FOLDER), MODELS[model].feature_names
    assert len(paths) > 3
    assert len(set(names)) == len(names)
    for path in paths:
        weights = read_model(model, path)
        assert weights.feature_names == names
        changed = weights.changed_features(feature_checks()[model])
        assert not changed, f"{path.name} predates {changed}: run heartwire train all"


def test_the_recording_exercises_nearly_every_feature():
    deviations = np.concatenate([checks[:, 1] for checks in feature_checks().values()])
    assert (deviations > 1e-6).mean() > 0.98


def test_a_small_change_to_a_feature_is_told_by_name(monkeypatch):
    monkeypatch.setattr(profile, "_ECHO_LAGS", (1, 2, 3, 4, 6, 7))
    checks = feature_checks.__wrapped__()

    for model in MODELS:
        expected = ["normal.echo_8", "smooth.echo_8"] if model.startswith(("heart", "card")) else []
        assert load_weights(model).changed_features(checks[model]) == expected
