"""The wearer's own model: a river classifier, and how far it is heeded.

Reviewers mostly correct mistakes, and a classifier that has seen nothing else would find them
everywhere. So it also learns from beats whose labels were left standing, and it is heeded only near
beats on which a reviewer overruled the population model.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from heartwire.detectors.beats.knowledge import KEY_NAMES, STEPS_PER_DEVIATION, Keys
from heartwire.detectors.beats.records import BEAT_LABELS
from heartwire.detectors.context import Context
from heartwire.detectors.kernel import Floats, State
from heartwire.detectors.river_model import RiverModel

_CAPACITY = 200
_NEIGHBOURS = 5
_VENTRICULAR = BEAT_LABELS.index("V")
# The key has many features of shape, and only these tell how early a beat came for the wearer.
_EARLINESS = ("timing.vs_local", "timing.vs_sinus", "timing.vs_slow_upper")
_EARLINESS_GAIN = 1.5
_EMPHASIS = np.array([_EARLINESS_GAIN if name in _EARLINESS else 1.0 for name in KEY_NAMES])
# Distances between keys, in deviations.
_REACH, _REACH_FOR_V = 6.8, 5.8
_SAME_KIND = 5.5
_LEAST_SUPPORT = 0.3
# A ventricular beat missed costs more than one too many, and an early beat is the easiest to fake.
# The population model hardly knows F and Q, and is too sure against them.
_GAINS = {"N": 1.0, "S": 0.75, "V": 2.6, "F": 1.3, "Q": 1.3}
_CLASS_GAINS = np.array([_GAINS[label] for label in BEAT_LABELS])


def nearest_neighbours() -> Any:
    """Return the classifier that ships."""
    from river import compose, neighbors  # A second to import, and few wearers need it.

    def emphasise(x: dict[str, float]) -> dict[str, float]:
        return x | {name: _EARLINESS_GAIN * x[name] for name in _EARLINESS if name in x}

    search = neighbors.LazySearch(_CAPACITY)
    return compose.Pipeline(emphasise, neighbors.KNNClassifier(_NEIGHBOURS, search))


class WearerModel(RiverModel):
    """Its examples are beats' keys by feature name, each under its beat's time."""

    stored = {"proposed": "_proposed", "failed": "_failed"}

    def __init__(self, context: Context) -> None:
        from heartwire.detectors.plugins import load_learner, spell  # It imports the stages.

        learner = context.settings.learner or nearest_neighbours
        make_estimator = load_learner(learner) if context.settings.learner else nearest_neighbours
        super().__init__(make_estimator, _CAPACITY)
        self._reporter = context.reporter
        self._proposed: dict[Any, str] = {}  # The population model's label of each reviewed beat.
        self._name, self._version = spell(learner), str(getattr(make_estimator, "version", 1))
        self._failed: list[str] = []  # A name and a version. Any other gets a new chance.
        self._index()

    def load(self, state: dict[str, Any]) -> None:
        super().load(state)
        self.examples = [
            ({name: x.get(name, 0.0) for name in KEY_NAMES}, y, t) for x, y, t in self.examples
        ]
        self._index()

    def correct(self, beats: State, keys: Keys, row: int, label: int) -> None:
        """Learn the true label of the stored beat in ``row``."""
        t = float(beats["t"][row])
        self.review(_named(keys[row]), label, beats["proposed"][row], t)
        self.presume(beats, keys, t)
        self._guard(self.catch_up)

    def review(self, x: dict[str, float], label: int, proposed: int, t: float | str) -> None:
        self.remember(x, BEAT_LABELS[label], t)
        self._proposed[t] = BEAT_LABELS[proposed]
        self._index()

    def presume(self, beats: State, keys: Keys, before_t: float) -> None:
        """Take the last beat of each label as right, unless it looks like a corrected mistake."""
        points = keys[: len(beats)] * _EMPHASIS / STEPS_PER_DEVIATION
        vouched, doubted = np.zeros((2, len(beats)), bool)
        for point, label in zip(self._points, self._labels, strict=True):
            is_alike = np.linalg.norm(points - point, axis=1) < _SAME_KIND
            vouched |= is_alike & (beats["label"] == label)
            doubted |= is_alike
        rows = np.flatnonzero((vouched | ~doubted) & (beats["t"] < before_t))
        known, found = {t for _, _, t in self.examples}, set()
        for row in rows[np.argsort(-beats["t"][rows])]:
            t, label = float(beats["t"][row]), BEAT_LABELS[beats["label"][row]]
            if t not in known and label not in found:
                self.remember(_named(keys[row]), label, t)
                found.add(label)
        self._index()

    def scores(self, key: Keys, proposed: int) -> Floats | float:
        """Return what to add to the population model's log-probabilities for a beat."""
        mistakes, reach = self._mistakes, _REACH
        if proposed == _VENTRICULAR:
            mistakes, reach = self._false_ventricular, _REACH_FOR_V
        offsets = mistakes - key * _EMPHASIS / STEPS_PER_DEVIATION
        support = np.exp(-0.5 * (offsets**2).sum(axis=1) / reach**2).sum()
        if support < _LEAST_SUPPORT or (shares := self._guard(self._ask, key)) is None:
            return 0.0
        # One correction may be a slip, so it tips only close calls. Four outweigh most answers,
        # and enough outweigh any.
        return min(support**2, 8 + support / 5) * _CLASS_GAINS * shares  # type: ignore[no-any-return]

    def _ask(self, key: Keys) -> Floats:
        answer = self.predict_proba_one(_named(key))
        shares = np.array([float(answer.get(label, 0.0)) for label in BEAT_LABELS])
        if not (answer.keys() <= {*BEAT_LABELS} and shares.min() >= 0 and shares.sum() <= 1.001):
            raise ValueError(f"{answer!r:.100} are no probabilities of {', '.join(BEAT_LABELS)}")
        return shares

    def _guard(self, call: Callable[..., Any], *arguments: Any) -> Any:
        if self._failed != [self._name, self._version]:
            try:
                return call(*arguments)
            except (Exception, SystemExit) as error:
                self._failed = [self._name, self._version]
                reason = f"learner {self._name} is switched off, as it failed"
                self._reporter.fault("learner", "switched_off", reason, error)
        return None

    def _index(self) -> None:
        """Lay out the reviewed beats as arrays."""
        reviewed = [each for each in self.examples if each[2] in self._proposed]
        self._proposed = {t: self._proposed[t] for _, _, t in reviewed}
        points = [[x.get(name, 0.0) for name in KEY_NAMES] for x, _, _ in reviewed]
        self._points = np.reshape(points, (-1, len(KEY_NAMES))) * _EMPHASIS
        self._labels = np.array([BEAT_LABELS.index(str(y)) for _, y, _ in reviewed])
        proposed = np.array([BEAT_LABELS.index(label) for label in self._proposed.values()])
        self._mistakes = self._points[proposed != self._labels]
        # Only these may talk the monitor out of a V: other corrections must not hide a first one.
        self._false_ventricular = self._points[
            (proposed != self._labels) & (proposed == _VENTRICULAR)
        ]


def _named(key: Keys) -> dict[str, float]:
    return dict(zip(KEY_NAMES, (key / STEPS_PER_DEVIATION).tolist(), strict=True))
