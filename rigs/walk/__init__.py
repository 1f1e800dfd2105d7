"""A random walk through writes, faults, edits, crashes and restarts, which checks the rules of safety."""
