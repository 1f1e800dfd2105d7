"""A million steps of the random walk over writes, faults, edits, crashes and restarts.

It exits with 1, and tells the last steps, if any of them breaks a rule of safety.
"""

import argparse
import os
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from rigs.walk.site import Site
from rigs.walk.walk import Walk

STEPS_IN_A_WALK = 5000


def walk(seed: int) -> Counter[str] | str:
    """What happened, or else how it broke a rule."""
    with tempfile.TemporaryDirectory() as folder, Site(Path(folder)).entered() as site:
        try:
            return Walk(site, seed).run(STEPS_IN_A_WALK)
        except AssertionError as error:
            return "\n".join([f"seed {seed}:", *str(error).splitlines()[-30:]])


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.endurance.walk", description=__doc__)
    parser.add_argument("--steps", type=int, default=1_000_000)
    parser.add_argument("--first-seed", type=int, default=10_000)
    options, began = parser.parse_args(), time.monotonic()
    seeds = range(options.first_seed, options.first_seed + max(1, options.steps // STEPS_IN_A_WALK))
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(walk, seeds))
    broken = [outcome for outcome in outcomes if isinstance(outcome, str)]
    seen = sum((outcome for outcome in outcomes if not isinstance(outcome, str)), Counter())
    print(*broken, *(f"{count:10,}  {what}" for what, count in seen.most_common()), sep="\n")
    minutes = (time.monotonic() - began) / 60
    print(f"{len(seeds)} walks of {STEPS_IN_A_WALK:,} steps in {minutes:.0f} min; {len(broken)} broke a rule")
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main())
