"""The words by which a header speaks of time, and the units that give a row of units away."""

import re

from gateway.identification.datafiles.tabular.names import Heading, folded

_SPELLINGS = {
    1e-9: "ns nanoseconds",
    1e-6: "us μs microseconds micros",
    1e-3: "ms msec msecs millis millisecond milliseconds",
    1.0: "s sec secs second seconds sek sekunden",
    60.0: "min mins minute minutes minuten",
    3600.0: "h hr hrs hour hours std stunden",
    86400.0: "d day days",
}
SECONDS_IN = {word: seconds for seconds, words in _SPELLINGS.items() for word in words.split()}
_TIME = re.compile(
    r"(?:elapsed|relative|rel|run|test|sample|local|utc|unix|epoch|log|sim)?"
    r"(?:t|ts|time|timestamp|datetime|dateandtime|date|elapsed|epoch|utc|clock|zeit|zeitstempel|uhrzeit|datum|"
    r"datumzeit|temps|heure|horodatage|tiempo|fecha|hora|tempo|tijd|tid|czas|время|дата|时间|時間|時刻)"
    rf"(?:utc|local|elapsed|in)?({'|'.join(SECONDS_IN)})?"
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|.{0,3}[%°].{0,5}|\w{1,4}/\w{1,4}|-|units?|deg ?[cf]?|[cfkva]|[km]?(?:pa|w|g|m|l)|"
    r"m?bar[ag]?|psi[ag]?|ma|mv|rpm|hz|pp[mb]|pct|percent|hh:mm(?::ss)?|mm:ss",
    re.IGNORECASE,
)


def is_time_name(name: str) -> bool:
    word = folded(name)
    return bool(_TIME.fullmatch(word)) or (len(word) > 3 and word in SECONDS_IN)


def is_unit(cell: str) -> bool:
    cell = cell.strip()
    return cell.casefold() in SECONDS_IN or bool(_UNIT.fullmatch(cell))


def time_unit(column: Heading) -> float | None:
    """Seconds in the unit that `Time (min)`, `time_ms` or `Minutes` names."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", column.name).casefold())
    named = [*re.findall(r"[^\W\d_]+", column.unit.casefold()), *words[-1:]]
    return next((SECONDS_IN[word] for word in named if word in SECONDS_IN), None)
