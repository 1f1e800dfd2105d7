"""The commands that decide who is let in: `user` and `cert`."""
