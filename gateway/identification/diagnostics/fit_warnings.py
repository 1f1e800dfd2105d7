"""What the user should know of a finished fit: the spikes left out, and where the model falls short."""

from collections.abc import Iterator, Sequence

from gateway.identification.grid import Spike
from gateway.identification.record import Record
from gateway.identification.result import Doubt, IdentifyOptions, OutputFit


def about_spikes(spikes: Sequence[Spike], records: Sequence[Record], outputs: Sequence[str]) -> Iterator[str]:
    for record, output in dict.fromkeys((spike.record, spike.output) for spike in spikes):
        own = [spike for spike in spikes if (spike.record, spike.output) == (record, output)]
        shown = ", ".join(f"{spike.size:+.2g} at {spike.time:g} s" for spike in own[:5])
        shown += ", ..." * (len(own) > 5)
        count = "a spike, which is" if len(own) == 1 else f"{len(own)} spikes, which are"
        yield f"{records[record].name}: {outputs[output]} has {count} left out: {shown}"


def about_fits(
    fits: dict[int, OutputFit], inputs: Sequence[str], outputs: Sequence[str], options: IdentifyOptions
) -> Iterator[str]:
    for output, fit in fits.items():
        name = outputs[output]
        if short := [inputs[column] for column, pair in fit.pairs.items() if pair.extrapolated]:
            yield (
                f"the test is too short for {name} to settle, so its gains from {' and '.join(short)} are "
                f"extrapolated; record for at least {fit.settling:g} s after a step"
            )
        if not any(pair.significant for pair in fit.pairs.values()):
            yield f"no input has a clear effect on {name}; use larger steps, or a longer test"
        elif fit.validation_error > 0.7 * fit.spread:
            yield f"the model explains little of {name}; use larger steps, or add a missing input"
        if fit.doubt is Doubt.SLOW_PART:
            yield (
                f"{name} seems to have a slow tail or a ramp that the model lacks, so its gains may be wrong "
                "even in sign; hold some steps for longer, and leave --method at auto"
            )
        elif fit.doubt is Doubt.RAMP:
            yield (
                f"the data hardly tell whether {name} ramps or settles slowly; say which with --integrating, "
                "or hold some steps for longer"
            )
        if (
            options.settling
            and not fit.integrating
            and any(
                abs(pair.step[-1] - pair.gain) > 0.05 * abs(pair.gain)
                or pair.delay + 2 * sum(pair.lags) > options.settling
                for pair in fit.pairs.values()
                if pair.significant
            )
        ):
            yield f"{name} has not settled by --settling; lengthen it, or leave it out"
