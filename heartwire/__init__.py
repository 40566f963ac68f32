"""Heartwire: a real-time monitor for wearable ECG and RR streams.

The names exported here are the public Python API. The packages ``detectors``, ``stream`` and
``replay`` are internal, and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from detectors.beats.records import Cluster as Cluster
    from detectors.beats.records import SimilarBeat as SimilarBeat
    from detectors.errors import HeartwireError as HeartwireError
    from detectors.errors import InputError as InputError
    from detectors.errors import SnapshotError as SnapshotError
    from detectors.events import Alert as Alert
    from detectors.events import Beat as Beat
    from detectors.events import Event as Event
    from detectors.events import Features as Features
    from detectors.events import Finding as Finding
    from detectors.events import Label as Label
    from detectors.events import Quality as Quality
    from detectors.events import Rhythm as Rhythm
    from detectors.events import Summary as Summary
    from detectors.hrv.window import FeatureWindow as FeatureWindow
    from detectors.monitor import Monitor as Monitor
    from detectors.perception import PERCEPTION_COMPONENTS as PERCEPTION_COMPONENTS
    from detectors.perception import perception_vectors as perception_vectors
    from detectors.settings import Settings as Settings
    from stream.client import Publisher as Publisher
    from stream.client import RejectedError as RejectedError
    from stream.client import Reviewer as Reviewer
    from stream.client import subscribe as subscribe
    from stream.errors import TransportError as TransportError

# Loaded on first use, so that a gateway or `--help` does not wait for numba.
_NAMES_BY_MODULE = {
    "detectors.beats.records": ["Cluster", "SimilarBeat"],
    "detectors.errors": ["HeartwireError", "InputError", "SnapshotError"],
    "detectors.events": [
        "Alert",
        "Beat",
        "Event",
        "Features",
        "Finding",
        "Label",
        "Quality",
        "Rhythm",
        "Summary",
    ],
    "detectors.hrv.window": ["FeatureWindow"],
    "detectors.monitor": ["Monitor"],
    "detectors.perception": ["PERCEPTION_COMPONENTS", "perception_vectors"],
    "detectors.settings": ["Settings"],
    "stream.client": ["Publisher", "RejectedError", "Reviewer", "subscribe"],
    "stream.errors": ["TransportError"],
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name == "hrv":
        return import_module("heartwire.hrv")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'heartwire' has no attribute {name!r}")
    return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return __all__
