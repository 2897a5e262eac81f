"""The property tests of the readers, on fresh seeds for as long as you like.

python -m benchmarks.readers [--minutes M] [--first SEED] [--only terms|graphs|fcidump ...]
"""

import argparse
import tempfile
import time
from collections import Counter
from itertools import count
from pathlib import Path

from tests.formats.fcidump_trials import damaged_fcidump, fcidump_round_trip
from tests.formats.graph_trials import damaged_graph, graph_round_trip
from tests.formats.trials import damaged_operator, damaged_signal, round_trip

SHOWN = 25
TRIALS = {
    "terms": (round_trip, damaged_operator, damaged_signal),
    "graphs": (graph_round_trip, damaged_graph),
    "fcidump": (fcidump_round_trip, damaged_fcidump),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--first", type=int, default=10**6, help="the first seed")
    parser.add_argument("--only", nargs="+", choices=TRIALS, default=list(TRIALS))
    arguments = parser.parse_args()
    trials = [trial for name in arguments.only for trial in TRIALS[name]]
    end, outcomes, faults = time.monotonic() + 60 * arguments.minutes, Counter(), 0
    with tempfile.TemporaryDirectory() as folder:
        for seed in count(arguments.first):
            for trial in trials:
                try:
                    outcome = "refused" if trial(seed, Path(folder) / "file") else "read rightly"
                except Exception as error:
                    outcome, faults = "WRONG", faults + 1
                    if faults <= SHOWN:
                        print(trial.__name__, seed, type(error).__name__, str(error)[:300])
                outcomes[f"{trial.__name__}: {outcome}"] += 1
            if time.monotonic() > end:
                break
    print(*(f"{name}: {number:,}" for name, number in sorted(outcomes.items())), sep="\n")


if __name__ == "__main__":
    main()
