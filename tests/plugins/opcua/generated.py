"""Structures made at random, and values of them in the JSON of the node-opcua PLC."""

import copy
import random

from tests.outside.node_plc import PlcType

WHOLE = {
    "Boolean": (0, 1),
    "SByte": (-128, 127),
    "Byte": (0, 255),
    "Int16": (-(2**15), 2**15 - 1),
    "UInt16": (0, 2**16 - 1),
    "Int32": (-(2**31), 2**31 - 1),
    "UInt32": (0, 2**32 - 1),
    "Int64": (0, 2**53),
    "UInt64": (0, 2**53),
}
NUMBERS = [*WHOLE, "Float", "Double"]
OTHERS = {
    "String": "Zone é 1",
    "DateTime": "2020-02-03T04:05:06.789Z",
    "Guid": "72962B91-FA75-4AE6-8D28-B404DC7DAF63",
    "NodeId": "ns=1;s=Elsewhere",
    "LocalizedText": {"locale": "de", "text": "Heizung"},
    "QualifiedName": {"namespaceIndex": 1, "name": "Name"},
    "ByteString": {"bytes": [0, 255, 7]},
}


def a_number(chance, kind):
    if kind == "Mode":
        return chance.randrange(4)
    if kind in WHOLE:
        return chance.choice([*WHOLE[kind], chance.randint(*WHOLE[kind]), chance.randint(*WHOLE[kind])])
    return chance.randint(-(2**20), 2**20) / 64  # which a Float holds exactly


def as_json(kind, number):
    if kind.endswith("Int64"):
        return list(divmod(number, 2**32))
    return bool(number) if kind == "Boolean" else number


def random_types(seed, count):
    """Each may contain those before it."""
    chance, types = random.Random(seed), {"Mode": PlcType(base="Enumeration")}
    for number in range(count):
        kinds = [
            chance.choice([*NUMBERS, *OTHERS, *list(types)[-3:] * 2]) for _ in range(chance.randint(2, 6))
        ]
        members = {f"m{k}": kind + chance.choice(["", "", "[]", "?"]) for k, kind in enumerate(kinds)}
        types[f"T{seed}x{number}"] = PlcType(members | {"last": NUMBERS[number % len(NUMBERS)]})
    return types


def random_value(chance, types, kind, leaves, path=()):
    """Adds the type and the value of each number in it to `leaves`, by its path."""
    if kind.endswith("[]"):
        return [
            random_value(chance, types, kind[:-2], leaves, (*path, k)) for k in range(chance.randrange(4))
        ]
    if kind in OTHERS:
        return OTHERS[kind]
    if kind in (*NUMBERS, "Mode"):
        leaves[path] = kind, a_number(chance, kind)
        return as_json(*leaves[path])
    return {
        name: random_value(chance, types, member.rstrip("?"), leaves, (*path, name))
        for name, member in types[kind].members.items()
        if "?" not in member or chance.random() < 0.6
    }


def with_number(value, path, number):
    changed = parent = copy.deepcopy(value)
    for step in path[:-1]:
        parent = parent[step]
    parent[path[-1]] = number
    return changed


def member_text(path):
    return "".join(f".{step}" if isinstance(step, str) else f"[{step}]" for step in path).lstrip(".")
