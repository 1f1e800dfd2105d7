"""Logging to standard error: readable by default, JSON by config, and never in the scan's way."""

import logging
import sys

import structlog
from structlog.typing import EventDict, Processor

from gateway.runtime.process.streams import detach_streams, is_journal, take_lost_lines, with_priority


class _Handler(logging.Handler):
    """Writes to whatever standard error is at the time, and owns up to lines that it has lost."""

    def __init__(self, *, journal: bool) -> None:
        super().__init__()
        self._journal = journal

    def emit(self, record: logging.LogRecord) -> None:
        if lost := take_lost_lines():
            message = f"{lost} line(s) could not be written to the log"
            self._write(logging.LogRecord("gateway", logging.WARNING, "", 0, message, None, None))
        self._write(record)

    def _write(self, record: logging.LogRecord) -> None:
        try:
            text = self.format(record)
            sys.stderr.write(f"{with_priority(text, record.levelno) if self._journal else text}\n")
        except Exception:
            self.handleError(record)


def _printable(_logger: object, _method: str, event: EventDict) -> EventDict:
    """Text from a client or a device must not be able to forge a line, or to drive the terminal."""
    return {
        key: repr(value)[1:-1]
        if isinstance(value, str) and key != "exception" and not value.isprintable()
        else value
        for key, value in event.items()
    }


def configure_logging(level: str, form: str = "text", *, background: bool = False) -> None:
    """`background` is for a process that drives a plant; any other writes its few lines in order."""
    if background:
        detach_streams()
    journal = is_journal(2)
    stamp: list[Processor] = [structlog.contextvars.merge_contextvars, structlog.stdlib.add_log_level]
    if form == "json":
        stamp.append(structlog.processors.TimeStamper(fmt="iso", utc=True))
    elif not journal:  # which stamps each line itself
        stamp.append(structlog.processors.TimeStamper(fmt="%Y-%m-%d %H:%M:%SZ", utc=True))
    stamp.append(structlog.processors.format_exc_info)
    render: list[Processor] = [structlog.processors.JSONRenderer()]
    if form == "text":
        render = [
            _printable,
            structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty(), sort_keys=False, pad_level=False),
        ]
    formatter = structlog.stdlib.ProcessorFormatter
    handler = _Handler(journal=journal)
    handler.setFormatter(
        formatter(processors=[formatter.remove_processors_meta, *render], foreign_pre_chain=stamp)
    )
    logging.basicConfig(handlers=[handler], level=level.upper(), force=True)
    logging.captureWarnings(True)
    # These two log every refused request and every dropped client as an error.
    for library in ("asyncua", "pymodbus"):
        logging.getLogger(library).setLevel(logging.WARNING if level == "debug" else logging.CRITICAL)
    structlog.configure(
        processors=[structlog.stdlib.filter_by_level, *stamp, formatter.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
    )
