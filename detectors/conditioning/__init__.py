"""From a device's samples to filtered signals at one rate."""

# Every detector counts in samples of this rate: 4 ms each.
RATE_HZ = 250
