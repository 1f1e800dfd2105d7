"""`dmc-gateway identify`: its options on columns and rows, and the files that it reads and writes."""
