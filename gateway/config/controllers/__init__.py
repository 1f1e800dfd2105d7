"""A `[controllers.NAME]` table to its variables, its model, its design and its step test."""
