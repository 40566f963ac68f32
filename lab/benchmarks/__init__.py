"""Speed, measured beside the peers in the same run."""
