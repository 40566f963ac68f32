"""Scoring, training and benchmarks."""
