"""Where blanks part the cells, they also part the words of one name and the halves of one time."""

from gateway.identification.datafiles.tabular.stamps import parse_stamp
from gateway.identification.datafiles.tabular.units import is_time_name


def regrouped(words: list[str], data: list[str]) -> list[str]:
    """The words of a header joined into a name for each of the cells in `data`, as far as that is plain."""
    extra = _extra_time_cells(data)
    for belongs in (_is_bracketed, _is_numeral):
        if len(words) > len(data) - len(extra) and (belongs is _is_bracketed or len(words) > len(data)):
            words = _joined(words, [belongs(word) for word in words])
    if (
        len(words) + len(extra) > len(data)
        and extra
        and is_time_name("".join(words[extra[0] : extra[0] + 1]))
    ):
        extra = extra[1:]  # the date and the clock time have a name each
    if len(words) + len(extra) != len(data):
        return words
    for position in extra:
        words = [*words[:position], "", *words[position:]]
    return words


def _extra_time_cells(cells: list[str]) -> list[int]:
    """The clock time after a date, and AM or PM after a clock time."""
    return [
        at
        for at in range(1, min(len(cells), 10))
        if parse_stamp(cells[at - 1]) and (":" in cells[at] or cells[at].upper() in ("AM", "PM"))
    ]


def _is_bracketed(word: str) -> bool:
    return word.startswith(("(", "[")) or (word.endswith((")", "]")) and not {"(", "["} & set(word))


def _is_numeral(word: str) -> bool:
    return word.partition(" ")[0].isdigit()


def _joined(words: list[str], belongs: list[bool]) -> list[str]:
    # A row of units is all brackets, and has no names for them to join.
    if not words or belongs[0]:
        return words
    names: list[str] = []
    for word, joins in zip(words, belongs, strict=True):
        names.append(f"{names.pop()} {word}" if joins else word)
    return names
