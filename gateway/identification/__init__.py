"""Recorded data to models."""
