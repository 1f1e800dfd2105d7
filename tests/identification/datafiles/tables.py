import numpy as np

CLEAN = [[0, 0, 20.5], [2, 50, 21.25], [4, 50, 22]]


def rows(recording, part=0):
    """Time, inputs and outputs, with None for a cell without a value."""
    record = recording.records[part]
    table = np.column_stack([record.time, record.inputs, record.outputs])
    return np.where(np.isnan(table), None, table).tolist()


def timed(*times, name="Time"):
    return f"{name};Q;T\n" + "".join(f"{time};{row % 2};{20 + row}\n" for row, time in enumerate(times))
