"""Recordings in and results out: readers, the simulator, the player and result files."""
