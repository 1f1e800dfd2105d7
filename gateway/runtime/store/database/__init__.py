"""The SQLite files: their formats, opening them, and outliving damage or a full disk."""
