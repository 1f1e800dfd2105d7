"""The Temperature Control Lab: the real board (`board`) and its simulator (`sim`)."""
