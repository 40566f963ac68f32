"""Incremental QRS detectors."""

DETECTOR_NAMES = ("perception", "morse")
