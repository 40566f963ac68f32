"""Scores the streaming code against reference annotations."""
