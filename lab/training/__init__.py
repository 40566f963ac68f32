"""Rebuilds the shipped weights. Needs the ``train`` extra."""
