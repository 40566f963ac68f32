"""Incremental QRS detectors."""
