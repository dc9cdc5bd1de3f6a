"""Reading an edge list, against `pandas.read_csv` with string columns, each in a process of its own."""

import sys
import tempfile

import numpy as np

from benchmarks.measuring import row, run_process

OURS = "import hpcepi, sys; hpcepi.read_network(sys.argv[1])"
THEIRS = "import pandas, sys; pandas.read_csv(sys.argv[1], dtype=str)"

if __name__ == "__main__":
    row("Edges", "pandas, s", "hpcepi, s", "Ratio", "hpcepi, GiB")
    with tempfile.TemporaryDirectory(dir=".") as folder:
        for edges in (10**6, 10**7):
            ends = np.random.default_rng(1).integers(edges // 10, size=(edges, 2))
            with open(f"{folder}/g.csv", "w") as file:  # in pieces, since a child inherits our peak memory
                file.write("from,to\n")
                for piece in np.array_split(ends, 100):
                    file.writelines(f"p{a},p{b}\n" for a, b in piece.tolist())
            turns = [run_process(sys.executable, "-c", code, f"{folder}/g.csv") for code in (THEIRS, OURS) * 2]
            (theirs, _), (ours, memory) = min(turns[::2]), min(turns[1::2])
            row(f"{edges:,}", f"{theirs:.1f}", f"{ours:.1f}", f"{ours / theirs:.1f}×", f"{memory:.2f}")
