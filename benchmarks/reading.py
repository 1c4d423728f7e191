"""How often tables are read right, and how quickly.

python -m benchmarks.reading tables [--first 1000000] [--count 100000]
python -m benchmarks.reading speed [--megabytes 100]
"""

import argparse
import re
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.measuring import print_table
from tests.orchestrator.reading.reads import BROKEN, RIGHT, SAID, SILENT, Reads, outcome

_STYLES = {  # a row's format, the separator, and the entry
    "Commas, last": ("{0},{1:.6e},{2:.6f},{3:.6f}", ",", {}),
    "Blanks, max": ("{0:9d} {1:14.6e} {2:12.6f} {3:12.6f}", None, {"reduce": "max"}),
    "Labels, mean": ("J{0} {1:.6e} {2:.6f} {3:.6f}", None, {"reduce": "mean"}),
    "Commas, integral": ("{0},{1:.6e},{2:.6f},{3:.6f}", ",", {"axis": "t", "reduce": "integral"}),
}


def tables(folder: Path, first: int, count: int) -> None:
    read, found, causes, wrong = Reads(folder), Counter(), Counter(), []
    for seed in range(first, first + count):
        written, kind, said = outcome(read, seed)
        found[written.clean, kind] += 1
        wrong += [seed] if kind in (SILENT, BROKEN) else []
        if written.clean and kind == SAID:
            causes[re.sub(r"'[^']*'|\d+", "_", said.partition(": see")[0].partition("\n")[0])] += 1
    kinds = RIGHT, SAID, SILENT, BROKEN
    rows = [
        [name, *(found[name == "Clean", kind] for kind in kinds)] for name in ("Clean", "Others")
    ]
    print_table("Tables", ["", *kinds], rows)
    print_table("What was said of clean tables", ["Cause", "Tables"], causes.most_common(12))
    print("Seeds that were misread:", *wrong)


def speed(folder: Path, megabytes: float) -> None:
    """In processor time, against NumPy's reader, which is compiled and judges no line."""
    path, rows = folder / "stdout.log", []
    values = np.random.default_rng(0).normal(size=(1000, 3)).tolist()
    for name, (form, separator, entry) in _STYLES.items():
        count = int(megabytes * 1e6 / len(form.format(10**6, 1.0, 1.0, 1.0) + "\n"))
        with path.open("w") as file:
            file.write((separator or " ").join("tuvw") + "\n")
            file.writelines(form.format(k, *values[k % 1000]) + "\n" for k in range(count))
        start = time.process_time()
        Reads(folder)(column="u", **entry)
        middle = time.process_time()
        np.loadtxt(path, delimiter=separator, skiprows=1, usecols=1)
        ours, peer = middle - start, time.process_time() - middle
        rows.append([name, f"{ours:.1f}", f"{ours / peer:.0f}"])
    print_table(f"{megabytes:g} MB", ["Table", "Seconds", "Times numpy.loadtxt's"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["tables", "speed"])
    parser.add_argument("--first", type=int, default=1_000_000)
    parser.add_argument("--count", type=int, default=100_000)
    parser.add_argument("--megabytes", type=float, default=100)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if given.what == "tables":
            tables(Path(name), given.first, given.count)
        else:
            speed(Path(name), given.megabytes)
