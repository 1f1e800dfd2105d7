"""One controller on its plant: what goes into its cycle, the cycle's order, and what comes out as tags."""
