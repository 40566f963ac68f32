"""The two ways in: ECG samples and RR intervals, each turned into beats and gaps."""
