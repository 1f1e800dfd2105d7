"""An identification's figures as tables."""

from gateway.identification.result import OutputFit, PairFit
from gateway.identification.study import Study, gain_unit
from gateway.reports.tables import TextTable, number


def gains_table(study: Study) -> TextTable:
    rows = [
        [
            output.name,
            input_.name,
            *_gain_and_interval(pair),
            gain_unit(output, input_, integrating=fit.integrating),
            ", ".join(map(_seconds, pair.lags)) if pair.significant else "-",
            _seconds(pair.delay) if pair.significant else "-",
            remark(fit, pair),
        ]
        for output, fit in study.fits()
        for input_, pair in study.pairs(fit)
    ]
    header = ("Output", "Input", "Gain", "95 % interval", "Unit", "Lags (s)", "Dead time (s)", "Remark")
    return _without_blank_columns(TextTable(header, rows, (2, 3, 5, 6)))


def outputs_table(study: Study) -> TextTable:
    rows = [
        [
            output.name,
            fit.method.value,
            "" if fit.smoothing is None else rounded(fit.smoothing),
            number(fit.settling),
            rounded(fit.validation_error),
            rounded(fit.spread),
            output.unit,
            ", ".join(["integrating"] * fit.integrating + ["starts in a transient"] * fit.transient),
        ]
        for output, fit in study.fits()
    ]
    header = ("Output", "Method", "Smoothing", "Settling (s)", "Validation error", "Spread", "Unit", "Remark")
    return _without_blank_columns(TextTable(header, rows, (2, 3, 4, 5)))


def remark(fit: OutputFit, pair: PairFit) -> str:
    if not pair.significant:
        return "no clear effect"
    return ", ".join(["slope"] * fit.integrating + ["extrapolated"] * pair.extrapolated)


def rounded(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}') + 0.0:.9g}"


def _gain_and_interval(pair: PairFit) -> tuple[str, str]:
    """Three digits, or as many more as it takes to tell the interval's ends apart."""
    bottom, top = pair.interval
    digits = next((count for count in (3, 4) if top - bottom > abs(pair.gain) * 10.0 ** (1 - count)), 5)
    return rounded(pair.gain, digits), f"{rounded(bottom, digits)} to {rounded(top, digits)}"


def _seconds(value: float) -> str:
    """A lag that the fit has shrunk to nothing reads as 0."""
    return rounded(round(value, 3))


def _without_blank_columns(table: TextTable) -> TextTable:
    kept = [column for column in range(len(table.header)) if any(row[column] for row in table.rows)]
    return TextTable(
        [table.header[column] for column in kept],
        [[row[column] for column in kept] for row in table.rows],
        [position for position, column in enumerate(kept) if column in table.numeric],
    )
