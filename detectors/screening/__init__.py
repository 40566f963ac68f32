"""Slow findings from hours of intervals. They are for research, and are not diagnoses."""

WITHHELD = "withheld"
