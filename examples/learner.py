"""Your own river classifier as each wearer's beat model.

    learner = "learner:make_estimator"  # In a settings file.
    heartwire evaluate online --learner learner:make_estimator --learner neighbours

Either needs this folder on PYTHONPATH. Run as a script, it teaches a simulated wearer.
"""

from collections import Counter

from river import base, forest

from heartwire import Label, Monitor, Settings
from heartwire.replay.simulator import Bigeminy, simulate


def make_estimator() -> base.Classifier:
    """Return a new classifier. Its seed makes it come out the same after every restore."""
    return forest.AMFClassifier(n_estimators=5, seed=0)


def main() -> None:
    fs = 250
    samples_mv = simulate(120, fs=fs, script=[Bigeminy(20, 100)]).samples_mv
    settings = Settings(learner=make_estimator)
    monitor = Monitor("bed-4", settings)

    events = monitor.push_ecg(samples_mv[: 60 * fs], t=0, fs=fs)
    labels = [event for event in events if isinstance(event, Label)]
    print("Before:", dict(Counter(event.label for event in labels)))
    for event in [each for each in labels if each.label == "V"][-8:]:
        monitor.feedback("F", t=event.t)

    monitor = Monitor.restore(monitor.snapshot(), settings)  # A new forest learns the examples.
    events = monitor.push_ecg(samples_mv[60 * fs :], t=60, fs=fs)
    print("After:", dict(Counter(event.label for event in events if isinstance(event, Label))))


if __name__ == "__main__":
    main()
