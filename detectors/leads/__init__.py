"""Several leads of one heart: which can be believed, and the beats that they agree on."""
