"""ST segment monitoring: the level, its reference, episodes, and their likely cause."""
