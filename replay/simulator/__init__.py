"""Synthetic ECG, pulse and motion with known beats and scripted arrhythmias."""

from heartwire.replay.simulator.heart import Heartbeat
from heartwire.replay.simulator.script import (
    AtrialFibrillation,
    Bigeminy,
    Episode,
    LostContact,
    Lying,
    Noise,
    Pacs,
    Pause,
    Pvcs,
    Sinus,
    Steps,
    StShift,
    VentricularTachycardia,
)
from heartwire.replay.simulator.wearer import Simulation, Wearer, simulate

__all__ = [
    "AtrialFibrillation",
    "Bigeminy",
    "Episode",
    "Heartbeat",
    "LostContact",
    "Lying",
    "Noise",
    "Pacs",
    "Pause",
    "Pvcs",
    "Simulation",
    "Sinus",
    "StShift",
    "Steps",
    "VentricularTachycardia",
    "Wearer",
    "simulate",
]
