"""Seeded: any dialect of a table reads the same, and damage gives a record or a one-line message."""

import random
from datetime import UTC, datetime, timedelta

import numpy as np

from gateway.errors import InputError
from tests.identification.datafiles.tables import rows

START = datetime(2024, 1, 31, 23, 59, 40, tzinfo=UTC)
NOTATIONS = ["%Y-%m-%dT%H:%M:%S%z", "%d.%m.%Y %H:%M:%S", "%m/%d/%y %H:%M:%S", "%Y/%m/%d %H:%M:%S", "%H:%M:%S"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]


def random_table(chance):
    table = [
        [2 * row, chance.choice([0, 12.5, 1500]), round(chance.uniform(-50, 2000), 2)]
        for row in range(chance.choice([6, 30, 400]))
    ]
    table[chance.randrange(len(table))][2] = None
    return table


def saved(table, chance):
    pick, maybe = chance.choice, lambda: chance.random() < 0.3
    separator, notation = pick([",", ";", "\t", "|", "  "]), pick([None, None, *NOTATIONS])
    marks, form, origin = pick([",.", ".,"]), pick([".2f", ",.2f", ".6e"]), pick([0, 1706745580])
    quoted = maybe() or separator == "  " or (separator == "," and (marks == ".," or "," in form))

    def stamp(seconds):
        return (START + timedelta(seconds=seconds)).strftime(notation) if notation else str(origin + seconds)

    def number(value):
        return (
            pick(["Bad", "NaN"])
            if value is None
            else format(value, form).translate(str.maketrans(",.", marks))
        )

    head = [pick([["Time", "Q", "T"], ["TIME", "q (%)", "t [°C]"], ["Zeit", " Q ", "T (°C)"]])]
    head += [["s", "%", "°C"]] * maybe()
    body = [[stamp(time), number(q), number(t)] for time, q, t in (table[::-1] if maybe() else table)]
    if maybe():
        head, body = [["", *row] for row in head], [[str(at), *row] for at, row in enumerate(body)]
    tail = separator * maybe()
    lines = [separator.join(f'"{cell}"' if quoted else cell for cell in row) + tail for row in head + body]
    if maybe():
        lines.insert(chance.randrange(len(lines)), pick(["", separator * 2, "# valve 2 checked"]))
    lines = ["Step test 3, rig B", ""] * maybe() + lines + ["End of report"] * maybe()
    end = pick(["\n", "\r\n", "\r", "\r\r\n"])
    return (end.join(lines) + end * pick([0, 1, 3])).encode(pick(ENCODINGS))


def damaged(data, chance):
    data = bytearray(data[:1500])
    for _ in range(chance.choice([1, 3, 30])):
        at = chance.randrange(len(data) + 1)
        scraps = [
            chance.randbytes(2),
            b"",
            b'"',
            b"\n",
            b":",
            b",",
            b";",
            b"-",
            b"9" * 30,
            b"e999",
            b" ",
            b"\n#",
        ]
        data[at : at + chance.choice([0, 1, 20])] = chance.choice(scraps)
    return bytes(data)


def test_a_table_reads_the_same_in_any_dialect(read):
    for seed in range(150):
        table = random_table(chance := random.Random(seed))
        assert rows(read(saved(table, chance))) == table, f"seed {seed}"


def test_damaged_bytes_give_rising_records_or_one_line(read):
    messages, records = [], []
    for seed in range(400):
        chance = random.Random(seed)
        data = damaged(saved(random_table(chance)[:20], chance), chance)
        try:
            records += read(data, *chance.choice([("Q", "T"), ("2", "3")]), restarts=seed % 2).records
        except InputError as error:
            messages.append(str(error))
    assert messages
    assert [text for text in messages if "run.csv: " not in text or "\n" in text] == []
    assert records
    assert all(record.time[0] == 0 and (np.diff(record.time) > 0).all() for record in records)
