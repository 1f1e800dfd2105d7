"""An identification as tables and a page."""
