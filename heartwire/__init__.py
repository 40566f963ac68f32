"""Heartwire: a real-time monitor for wearable ECG and RR streams."""
