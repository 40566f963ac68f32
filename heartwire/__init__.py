"""Heartwire: a real-time monitor for wearable ECG and RR streams.

The names exported here are the public Python API. The subpackages ``detectors``, ``stream``,
``replay`` and ``lab`` are internal, and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from heartwire.detectors.beats.records import Cluster as Cluster
    from heartwire.detectors.beats.records import SimilarBeat as SimilarBeat
    from heartwire.detectors.conditioning.filters import FilteredEcg as FilteredEcg
    from heartwire.detectors.context import Context as Context
    from heartwire.detectors.errors import HeartwireError as HeartwireError
    from heartwire.detectors.errors import InputError as InputError
    from heartwire.detectors.errors import SnapshotError as SnapshotError
    from heartwire.detectors.events import Alert as Alert
    from heartwire.detectors.events import Beat as Beat
    from heartwire.detectors.events import Event as Event
    from heartwire.detectors.events import Features as Features
    from heartwire.detectors.events import Finding as Finding
    from heartwire.detectors.events import Label as Label
    from heartwire.detectors.events import Quality as Quality
    from heartwire.detectors.events import Rhythm as Rhythm
    from heartwire.detectors.events import Summary as Summary
    from heartwire.detectors.hrv.window import FeatureWindow as FeatureWindow
    from heartwire.detectors.kinds import AlertKind as AlertKind
    from heartwire.detectors.kinds import FindingKind as FindingKind
    from heartwire.detectors.monitor import Monitor as Monitor
    from heartwire.detectors.perception import PERCEPTION_COMPONENTS as PERCEPTION_COMPONENTS
    from heartwire.detectors.perception import perception_vectors as perception_vectors
    from heartwire.detectors.qrs.detector import QrsDetector as QrsDetector
    from heartwire.detectors.river_model import RiverModel as RiverModel
    from heartwire.detectors.settings import Settings as Settings
    from heartwire.detectors.stage import LabelledBeat as LabelledBeat
    from heartwire.detectors.stage import Stage as Stage
    from heartwire.lab.battery import check_stages as check_stages
    from heartwire.stream.client import Publisher as Publisher
    from heartwire.stream.client import RejectedError as RejectedError
    from heartwire.stream.client import Reviewer as Reviewer
    from heartwire.stream.client import subscribe as subscribe
    from heartwire.stream.errors import TransportError as TransportError
    from heartwire.stream.own_limits import StreamLimits as StreamLimits

# Loaded on first use, so that a gateway or `--help` does not wait for numba.
_NAMES_BY_MODULE = {
    "heartwire.detectors.beats.records": ["Cluster", "SimilarBeat"],
    "heartwire.detectors.conditioning.filters": ["FilteredEcg"],
    "heartwire.detectors.context": ["Context"],
    "heartwire.detectors.errors": ["HeartwireError", "InputError", "SnapshotError"],
    "heartwire.detectors.events": [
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
    "heartwire.detectors.hrv.window": ["FeatureWindow"],
    "heartwire.detectors.kinds": ["AlertKind", "FindingKind"],
    "heartwire.detectors.monitor": ["Monitor"],
    "heartwire.detectors.perception": ["PERCEPTION_COMPONENTS", "perception_vectors"],
    "heartwire.detectors.qrs.detector": ["QrsDetector"],
    "heartwire.detectors.river_model": ["RiverModel"],
    "heartwire.detectors.settings": ["Settings"],
    "heartwire.detectors.stage": ["LabelledBeat", "Stage"],
    "heartwire.lab.battery": ["check_stages"],
    "heartwire.stream.client": ["Publisher", "RejectedError", "Reviewer", "subscribe"],
    "heartwire.stream.errors": ["TransportError"],
    "heartwire.stream.own_limits": ["StreamLimits"],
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
