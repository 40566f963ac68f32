"""The wearer's own model, learnt from corrections with river.

It is a softmax regression on a beat's likeness to each corrected beat, whose scores are added to
the population model's: online kernel logistic regression (Kivinen, Smola and Williamson, IEEE
Trans. Signal Processing 52, 2004). It is silent on beats unlike any corrected one. One correction
can tip only a close call; each further one that agrees adds to it and takes a longer step, until
the wearer's model outweighs the population's for that kind of beat.

Only the examples and their weights are kept, as plain arrays, so they outlive any river release.
"""

from collections.abc import Hashable

import numpy as np

from heartwire.detectors.beats.knowledge import KEY_SIZE, STEPS_PER_DEVIATION, STEPS_PER_SCORE
from heartwire.detectors.beats.records import BEAT_LABELS
from heartwire.detectors.kernel import Floats, Record, State, kernel

EXAMPLES = 64
EXAMPLE = np.dtype([("weights", "f4", len(BEAT_LABELS)), ("label", "i4"), ("key", "i1", KEY_SIZE)])

_REACH = 4.0  # In standard deviations of the key features.
_FIRST_STEP = 1.5
_STEP_PER_SUPPORT = 1.0
_LONGEST_STEP = 2.2
# The population's scores enter as features this faint, with weights as large, so that a step of
# gradient descent leaves them as they are.
_FAINT = 1e-4


@kernel
def likeness(beat: Record, example: Record) -> float:
    squared = 0
    for i in range(KEY_SIZE):
        squared += (int(beat.key[i]) - int(example.key[i])) ** 2
    return float(np.exp(-0.5 * squared / (_REACH * STEPS_PER_DEVIATION) ** 2))


@kernel
def add_personal_scores(examples: State, beat: Record, scores: Floats) -> None:
    for example in examples:
        weight = likeness(beat, example)
        for label in range(len(scores)):
            scores[label] += weight * example.weights[label]


def learn(examples: State, count: int, beat: Record, label: int) -> int:
    """Take one step on a stored beat's true label, and return the new number of examples."""
    from river import linear_model, optim

    known = examples[:count]
    likenesses = _likenesses(known, beat)
    # Earlier corrections of like beats vouch for this one, or speak against it.
    support = float(likenesses @ np.where(known["label"] == label, 1.0, -1.0))
    step = min(_FIRST_STEP + _STEP_PER_SUPPORT * max(support, 0.0), _LONGEST_STEP)

    model = linear_model.SoftmaxRegression(optimizer=optim.SGD(step))
    features: dict[Hashable, float] = {"new": 1.0}
    scores = beat["scores"] / STEPS_PER_SCORE + likenesses @ known["weights"]
    for other, score in enumerate(scores.tolist()):
        features[f"score {other}"] = _FAINT * score
        model.weights[other][f"score {other}"] = 1 / _FAINT
    model.learn_one(features, label)

    # When full, the example that says least makes room.
    slot = count if count < EXAMPLES else int(np.argmin(abs(known["weights"]).max(axis=1)))
    weights = [model.weights[other]["new"] for other in range(len(BEAT_LABELS))]
    examples[slot] = weights, label, beat["key"]
    return min(count + 1, EXAMPLES)


def _likenesses(examples: State, beat: Record) -> Floats:
    offsets = (examples["key"].astype(float) - beat["key"]) / (_REACH * STEPS_PER_DEVIATION)
    return np.asarray(np.exp(-0.5 * (offsets**2).sum(axis=1)))
