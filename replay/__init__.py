"""Everything driven from recordings: readers, simulator, player, scoring and training."""
