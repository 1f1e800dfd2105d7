"""Text from a user, a device or a server, made harmless for a terminal, a page or a spreadsheet."""


def printable(text: str) -> str:
    """Text from a server or a device, without the characters that would steer a terminal."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def legible(text: str) -> str:
    """Without the control characters that neither SVG nor a reader can take."""
    return "".join(character if character.isprintable() else " " for character in text)


def csv_text(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
