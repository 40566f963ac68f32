"""What the trace as a whole looks like each second: noisy, fibrillating or still."""
