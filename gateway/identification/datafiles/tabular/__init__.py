"""Text or a workbook to one table: its cells, its header and its columns of numbers."""
