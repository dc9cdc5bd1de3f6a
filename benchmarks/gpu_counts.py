"""Instructions and bytes of global memory for one sample on sm_90, against a kernel that only corrects labels.

These are counts, not times, and need no GPU: see `machine_code`. They take nvcc, g++, and this repository's history,
which holds the peer. Each kernel runs under its own host code and emulator, on two tiles, and is scaled to all pairs.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from functools import cache, partial
from pathlib import Path

import numpy as np

import hpcepi
from benchmarks.measuring import BENCHMARK_SET, network_file, row, sampler_of, start_whole

PEER = "66cd065"
HERE = Path(__file__).parent
NETWORKS = {BENCHMARK_SET[1]: np.uint8, BENCHMARK_SET[2]: np.uint8, BENCHMARK_SET[4]: np.uint16}  # lanes that hold them
FEWER, MORE = 4, 8  # samples; the difference leaves out what a launch pays once
BY_GROUP = ("draw", "add_shortcuts", "find_routes", "mark_useful")  # these do 32 samples, however few are asked for
BY_TILE = ("solve", "answer", "add_pairs", "add_sources")
SHARING = {"solve": 32, "add_shortcuts": 4, "find_routes": 4, "mark_useful": 4}  # threads that read each index


def counting_cupy(folder: str, is_peer: bool):
    """An emulator that adds up each kernel's instructions and bytes. Every doubt is settled in the peer's favour."""
    from emulated_cupy import EmulatedCupy
    from machine_code import EMULATED, between_marks, machine_code, marked, thread_bytes

    os.environ["MARKS_FILE"] = f"{folder}/marks"
    compiled, choose = cache(machine_code), min if is_peer else max

    class Counting(EmulatedCupy):
        instructions, moved = Counter[str](), Counter[str]()

        def _launch(self, code, options, name, *launch):
            super()._launch(EMULATED + marked(code), options, name, *launch)
            kernel = compiled(marked(code), options)[name]
            steps = between_marks(kernel, lambda _: 1, choose)
            sizes = between_marks(kernel, partial(thread_bytes, sharing=SHARING.get(name, 1)), choose)
            for line in Path(os.environ["MARKS_FILE"]).read_text().splitlines():
                first, second, by_warps, by_threads = map(int, line.split())
                self.instructions[name] += by_warps * steps[first, second]
                self.moved[name] += by_threads * sizes[first, second]

    return Counting(folder)


def count(name: str, is_peer: bool) -> list[float]:
    """With whichever hpcepi is on the path."""
    from hpcepi.engines.outcomes import Queries
    from hpcepi.engines.paths.cuda import sampler

    job = start_whole(hpcepi.read_network(network_file(name), largest_component=True))
    cpu, tile = sampler_of(job), sampler.TILE
    block = job.items(job.blocks // 2)
    block = block if is_peer else block[np.argsort(cpu.graph.numbers[block])]  # as each fills its tiles
    tiles = -(-len(block) // tile)
    sources = np.concatenate([block[number * tile :][:tile] for number in (tiles // 4, 3 * tiles // 4)])
    all_tiles = sum(-(-len(job.items(number)) // tile) for number in range(job.blocks))
    with tempfile.TemporaryDirectory() as folder:
        cupy = counting_cupy(folder, is_peer)
        device = sampler.GpuSampler(cupy, cpu.links if is_peer else cpu)
        device.widths.lanes, found = (NETWORKS[name],), []
        for samples in FEWER, MORE:
            device.totals(sources, range(samples), True if is_peer else Queries())
            found.append([tally.copy() for tally in (cupy.instructions, cupy.moved)])
            cupy.instructions.clear()
            cupy.moved.clear()

    def share(kernel: str, fewer: float, more: float) -> float:
        each = more / 32 if kernel in BY_GROUP and not is_peer else (more - fewer) / (MORE - FEWER)
        return each * (all_tiles / 2 if kernel in BY_TILE else job.blocks)

    by_kernel = [
        {kernel: share(kernel, fewer[kernel], more[kernel]) for kernel in more}
        for fewer, more in zip(*found, strict=True)
    ]
    return [sum(own.values()) for own in by_kernel]


def count_in(tree: Path, name: str, is_peer: bool) -> subprocess.Popen[bytes]:
    path = os.pathsep.join(map(str, [tree, tree / "tests", HERE]))
    script = f"import gpu_counts, sys; sys.setrecursionlimit(10**5); print(gpu_counts.count({name!r}, {is_peer}))"
    command = [sys.executable, "-c", script]
    return subprocess.Popen(command, cwd=tree, env=os.environ | {"PYTHONPATH": path}, stdout=subprocess.PIPE)


def main() -> None:
    row("Network", "Peer, instructions", "Now", "Ratio", "Peer, MB", "Now", "Ratio")
    with tempfile.TemporaryDirectory() as peer:
        archive = subprocess.check_output(["git", "archive", PEER], cwd=HERE.parent)
        subprocess.run(["tar", "x"], input=archive, cwd=peer, check=True)
        for name in NETWORKS:
            running = count_in(Path(peer), name, True), count_in(HERE.parent, name, False)
            (steps, moved), (own_steps, own_moved) = (json.loads(process.communicate()[0]) for process in running)
            instructions = f"{steps:.3g}", f"{own_steps:.3g}", f"{steps / own_steps:.1f}×"
            megabytes = f"{moved / 1e6:,.1f}", f"{own_moved / 1e6:,.1f}", f"{moved / own_moved:.1f}×"
            row(name.split(".")[0], *instructions, *megabytes)


if __name__ == "__main__":
    main()
