"""Synthetic single-lead ECG with known beats and scripted arrhythmias."""

from heartwire.replay.simulator.heart import Heartbeat
from heartwire.replay.simulator.script import (
    AtrialFibrillation,
    Bigeminy,
    Episode,
    LostContact,
    Noise,
    Pacs,
    Pause,
    Pvcs,
    Sinus,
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
    "Noise",
    "Pacs",
    "Pause",
    "Pvcs",
    "Simulation",
    "Sinus",
    "StShift",
    "VentricularTachycardia",
    "Wearer",
    "simulate",
]
