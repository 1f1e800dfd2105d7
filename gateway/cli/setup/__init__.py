"""The commands that set a gateway up: `init`, `check`, `tags` and `unit`."""
