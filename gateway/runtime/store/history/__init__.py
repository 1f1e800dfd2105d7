"""The history of tags: recorded scan by scan, kept in blocks, and read back."""
