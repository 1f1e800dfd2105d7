"""The nodes that clients see: what they are, their attributes, and the ways between them."""
