"""Strong scaling, weak scaling and growth with n, as whole commands on preferential-attachment graphs or towns."""

import argparse
import shlex
import tempfile
from pathlib import Path

import networkx as nx
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.measuring import COMMAND, run_process
from benchmarks.towns import STUDY


def integers(text: str) -> list[int]:
    return [int(word) for word in text.split(",")]


def plot(table: pd.DataFrame, path: str, growth: int) -> None:
    """`growth` is the power of n that the work should follow."""
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    titles = {"strong": "Strong: the same job", "weak": "Weak: samples grow with workers", "size": "Growth with n"}
    for axes, (study, title) in zip(figure.subplots(1, 3), titles.items(), strict=True):
        rows, across = table[table.study == study], "people" if study == "size" else "workers"
        x, power = rows[across].to_numpy(), {"strong": -1, "weak": 0, "size": growth}[study]
        axes.loglog(x, rows.seconds, "o-", label="measured, with start-up")
        anchor = -1 if study == "size" else 0
        guide = rows.seconds.iloc[anchor] * (x / x[anchor]) ** power
        axes.loglog(x, guide, "--", color="grey", label=("n", "n²")[growth - 1] if study == "size" else "ideal")
        axes.set(title=title, xlabel=across, ylabel="seconds", ylim=(rows.seconds.min() / 2, rows.seconds.max() * 2))
        axes.set_xticks(x, map(str, x))
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(lambda y, _: f"{y:g}" if f"{y:e}"[0] in "25" else "")
        axes.legend()
    figure.savefig(path, dpi=110)


def analysis(town: bool, people: int, folder: str) -> list[object]:
    if town:
        return ["outbreak", f"town:{people}", *STUDY]
    nx.write_edgelist(nx.barabasi_albert_graph(people, 5, seed=1), f"{folder}/graph.txt", data=False)
    return ["mit", f"{folder}/graph.txt"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=integers, default=[1, 2])
    parser.add_argument("--town", action="store_true", help="run `outbreak` on town:N with four policies, not `mit`")
    parser.add_argument("--people", type=integers, help="the first is scaled over workers")
    parser.add_argument("--samples", type=int)
    parser.add_argument("--mpi", help="the launcher, up to its number of ranks; without it, --cluster local")
    parser.add_argument("--interface")
    parser.add_argument("--out", default="scaling")
    options = parser.parse_args()
    options.people = options.people or ([100_000, 300_000, 1_000_000] if options.town else [1000, 2000, 4000])
    options.samples = options.samples or (256 if options.town else 16384)
    first, most = options.people[0], options.workers[-1]
    cases = [("strong", first, options.samples, workers) for workers in options.workers]
    cases += [("weak", first, options.samples * workers, workers) for workers in options.workers]
    cases += [("size", people, max(1, options.samples // 8), most) for people in options.people]
    times = {}
    with tempfile.TemporaryDirectory(dir=Path(options.out).parent) as folder:
        run_process(*COMMAND, *analysis(options.town, 100, folder), "--quiet")  # compiles
        for people, samples, workers in dict.fromkeys(case[1:] for case in cases):
            command = [
                *COMMAND,
                *analysis(options.town, people, folder),
                "--samples",
                samples,
                "-o",
                f"{folder}/run.zarr",
            ]
            command += ["--force", "--quiet", "--workers", workers, "--cluster", "mpi" if options.mpi else "local"]
            command += ["--interface", options.interface] if options.interface else []
            launcher = [*shlex.split(options.mpi), workers + 1] if options.mpi else []
            times[people, samples, workers] = round(run_process(*launcher, *command)[0], 2)
    table = pd.DataFrame(
        [(*case, times[case[1:]]) for case in cases], columns=["study", "people", "samples", "workers", "seconds"]
    )
    table.to_csv(f"{options.out}.csv", index=False)
    plot(table, f"{options.out}.png", 1 if options.town else 2)
    print(table.to_string(index=False))


if __name__ == "__main__":
    main()
