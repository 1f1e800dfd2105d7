"""The commands that talk to a running gateway: `read`, `write` and `watch`."""
