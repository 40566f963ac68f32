"""The optical pulse (PPG): alone, on a moving wrist, and beside an ECG."""
