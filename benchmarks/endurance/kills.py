"""Kills the daemon again and again under a stream of writes, and exits with 1 if one is lost."""

import argparse
import asyncio
import sys
import tempfile
from pathlib import Path

from rigs.kills import kill


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        outcome = asyncio.run(kill(Path(folder), arguments.kills, arguments.seed))
    print(
        f"{arguments.kills} kills; {len(outcome.opcua.acknowledged)} writes acknowledged over OPC UA and "
        f"{len(outcome.modbus.acknowledged)} over Modbus; {len(outcome.losses)} lost"
    )
    sys.exit("\n".join(outcome.losses[:20]) or None)


if __name__ == "__main__":
    main()
