"""Simulated plants: any linear one, and the tanks and the reactor of the examples."""
