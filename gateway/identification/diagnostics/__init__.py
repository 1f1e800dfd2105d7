"""What the user should know of a record or a fit."""
