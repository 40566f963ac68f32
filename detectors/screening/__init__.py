"""Slow findings from hours of intervals. They are for research, and are not diagnoses."""

from heartwire.detectors.kinds import FindingKind

WITHHELD = "withheld"

BLOCKS, BLOCK_INTERVALS = 8, 1024
HEART_FAILURE = FindingKind(
    "heart_failure",
    waits_for=f"{BLOCKS * BLOCK_INTERVALS:,} intervals",
    wait_beats=BLOCKS * BLOCK_INTERVALS,
)

WINDOW_S, LONGEST_STAGGER_S = 1500.0, 120.0
CARDIAC_STATE = FindingKind(
    "cardiac_state",
    waits_for=f"{WINDOW_S / 60:g} to {(WINDOW_S + LONGEST_STAGGER_S) / 60:g} min of intervals",
    wait_s=WINDOW_S + LONGEST_STAGGER_S,
)
