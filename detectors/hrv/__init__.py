"""Heart-rate variability: one module per family of features, and the stage that reports them."""
