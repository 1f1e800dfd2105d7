"""A table's times: which columns hold them, what they say, and the order of the rows."""
