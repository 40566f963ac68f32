"""A river classifier for each wearer: ``learner = "examples.learner:make_estimator"``.

heartwire evaluate online --learner examples.learner:make_estimator --learner neighbours
"""

from river import base, forest


def make_estimator() -> base.Classifier:
    """Return a new classifier. Its seed makes it come out the same after every restore."""
    return forest.AMFClassifier(n_estimators=5, seed=0)
