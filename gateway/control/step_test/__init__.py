"""A step test without a model: its signals, its watch on the CVs' limits, and its course."""
