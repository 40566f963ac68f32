"""The stages that report signal quality and heart rate, and raise the alerts that follow."""

from heartwire.detectors.alerts.ectopy import FrequentPvcAlert, PatternAlert
from heartwire.detectors.alerts.pause import PauseAlert
from heartwire.detectors.alerts.rate import RateAlert
from heartwire.detectors.alerts.runs import SvtAlert, VtAlert
from heartwire.detectors.alerts.vf import VfAlert
from heartwire.detectors.heart_rate import HeartRate
from heartwire.detectors.quality import SignalQuality
from heartwire.detectors.reporter import Reporter
from heartwire.detectors.settings import Settings
from heartwire.detectors.stage import Stage
from heartwire.detectors.waveform.classifier import WaveformClassifier


def alert_stages(
    reporter: Reporter, settings: Settings, watch: WaveformClassifier | None
) -> dict[str, Stage]:
    """Return them in running order, the graver first. An RR stream has no ``watch``."""
    heart_rate = HeartRate(reporter)
    stages: dict[str, Stage] = {"watch": watch} if watch else {}
    stages |= {"quality": SignalQuality(reporter, watch), "heart_rate": heart_rate}
    if watch:
        stages |= {
            "vf": VfAlert(reporter, watch),
            "vt": VtAlert(reporter, settings),
            "svt": SvtAlert(reporter, settings),
            "bigeminy": PatternAlert(reporter, "bigeminy", every=2),
            "trigeminy": PatternAlert(reporter, "trigeminy", every=3),
            "frequent_pvc": FrequentPvcAlert(reporter, settings.pvcs_per_minute),
        }
    return stages | {
        "pause": PauseAlert(reporter, settings, watch),
        "tachycardia": RateAlert(reporter, heart_rate, "tachycardia", settings.tachycardia_bpm),
        "bradycardia": RateAlert(reporter, heart_rate, "bradycardia", settings.bradycardia_bpm),
        "desk": reporter.desk,
    }
