"""The ``perception`` detector: perception vectors and context, judged by two boosted forests."""
