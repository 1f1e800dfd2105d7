"""`dmc-gateway tune`, and the text that it prints."""
