"""Which values are fetched by one request."""

from collections.abc import Iterable
from dataclasses import dataclass

from dmc_gateway_devices.modbus.locations import Span
from dmc_gateway_devices.modbus.pdus import BIT_TABLES
from dmc_gateway_devices.modbus.settings import MasterSettings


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


def merge(spans: Iterable[Span], settings: MasterSettings) -> list[ReadBlock]:
    blocks: list[ReadBlock] = []
    for span in sorted(set(spans)):
        if blocks and _joins(blocks[-1].whole, span, settings):
            blocks[-1].spans.append(span)
        else:
            blocks.append(ReadBlock([span]))
    return blocks


def _joins(whole: Span, span: Span, settings: MasterSettings) -> bool:
    most = settings.max_bits if span.table in BIT_TABLES else settings.max_registers
    near = span.address - whole.end <= settings.max_gap
    return span.table == whole.table and near and span.end - whole.address <= most
