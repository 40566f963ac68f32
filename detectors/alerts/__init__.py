"""Alert rules, and the life cycle that they share."""
