"""The devices as the scan sees them, and their outputs: who owns each, and what it is owed."""
