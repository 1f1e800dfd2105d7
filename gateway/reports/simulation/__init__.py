"""A simulation as tables, CSV and a page."""
