"""Which values are fetched by one request."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from dmc_gateway_devices.modbus.locations import Span
from dmc_gateway_devices.modbus.pdus import BIT_TABLES


@dataclass(eq=False, slots=True)
class ReadBlock:
    """Spans of one table, in order of address. No span is ever divided, so no value is ever torn."""

    spans: list[Span]
    failures: int = 0  # in a row
    due: float = 0.0  # monotonic time before which it is not asked for

    @property
    def whole(self) -> Span:
        first = self.spans[0]
        return Span(first.table, first.address, max(span.end for span in self.spans) - first.address)

    def halves(self, due: float) -> list["ReadBlock"]:
        middle = len(self.spans) // 2
        return [ReadBlock(spans, 1, due) for spans in (self.spans[:middle], self.spans[middle:])]


@dataclass(frozen=True, slots=True)
class ReadLimits:
    """What one read may take in."""

    max_gap: int
    max_registers: int
    max_bits: int
    write_only: Sequence[Span] = ()


def merge(spans: Iterable[Span], limits: ReadLimits) -> list[ReadBlock]:
    blocks: list[ReadBlock] = []
    for span in sorted(set(spans)):
        if blocks and _joins(blocks[-1].whole, span, limits):
            blocks[-1].spans.append(span)
        else:
            blocks.append(ReadBlock([span]))
    return blocks


def _joins(whole: Span, span: Span, limits: ReadLimits) -> bool:
    most = limits.max_bits if span.table in BIT_TABLES else limits.max_registers
    joined = Span(whole.table, whole.address, span.end - whole.address)
    if span.table != whole.table or span.address - whole.end > limits.max_gap or joined.count > most:
        return False
    return not any(joined.overlaps(barred) for barred in limits.write_only)
