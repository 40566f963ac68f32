"""A stream's events summed up: in words, as a report, and as WFDB annotations."""
