"""What CUDA source costs on sm_90, counted without a GPU.

Each loop's test gets a numbered *mark*. Compiled by nvcc, a mark is one instruction, and so the machine code shows what
lies between any two. Under emulation, a mark counts how often it follows each other one.
"""

import re
import statistics
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from itertools import count
from pathlib import Path
from typing import NamedTuple

ENDS = 0  # stands for a kernel's start, and for its end
ON_A_GPU = '#define MARK(number) ([] { asm volatile("pmevent.mask " #number ";"); }())\n'
EMULATED = """
#include <map>
#include <mutex>
#define MARK(number) (own_marks.mark(number))
struct Counts {  // by warp and pair of marks: the most that one thread passed, and what all did
    std::mutex lock;
    std::map<std::tuple<unsigned, int, int>, std::pair<long, long>> passed;
    ~Counts() {
        FILE* file = fopen(getenv("MARKS_FILE"), "w");
        for (auto& [key, n] : passed) fprintf(file, "%d %d %ld %ld\\n", get<1>(key), get<2>(key), n.first, n.second);
        fclose(file);
    }
} all_marks;
thread_local struct Own {
    long passed[64][64] = {};
    int last = 0;
    unsigned block = ~0u;
    void mark(int number) {
        if (block != blockIdx.x && last) passed[last][0]++, last = 0;
        passed[last][number]++, last = number, block = blockIdx.x;
    }
    ~Own() {
        passed[last][0]++;
        std::lock_guard guard(all_marks.lock);
        for (int a = 0; a < 64; a++)
            for (int b = 0; b < 64; b++)
                if (long n = passed[a][b]) {
                    auto& [most, sum] = all_marks.passed[{threadIdx.x / 32, a, b}];
                    most = std::max(most, n), sum += n;
                }
    }
} own_marks;
"""
ACCESS = re.compile(r"(?:LDG|STG|LD|ST|REDG?|ATOMG)\b(\S*)")
WIDTHS = {"U8": 1, "S8": 1, "U16": 2, "S16": 2, "64": 8, "128": 16}


class Instruction(NamedTuple):
    conditional: bool
    text: str


def marked(code: str) -> str:
    """Loops that are wholly unrolled need no mark."""
    numbers = count(ENDS + 1)

    def mark(loop: re.Match[str]) -> str:
        return loop[0] if loop["unrolled"] else f"{loop[0]} MARK({next(numbers)}),"

    return re.sub(r'(?P<unrolled>(?:#pragma unroll\n|"unroll"\))\s*)?\b(?:for \([^;]*;|while \()', mark, code)


def machine_code(code: str, options: Sequence[str]) -> dict[str, list[Instruction]]:
    """Of each kernel in marked source."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.cu").write_text(ON_A_GPU + code)
        subprocess.run(["nvcc", "-cubin", "-arch=sm_90", *options, "a.cu"], cwd=folder, check=True)
        listing = subprocess.check_output(["cuobjdump", "--dump-sass", "a.cubin"], cwd=folder, text=True)
    pattern = r"/\*[0-9a-f]{4,}\*/\s+(@!?U?P\w+ )?\s*(.*?)\s*;"
    return {
        part.split()[0]: [Instruction(bool(guard), text) for guard, text in re.findall(pattern, part)]
        for part in listing.split("Function : ")[1:]
    }


def thread_bytes(instruction: Instruction, sharing: int) -> float:
    """That one thread moves in global memory. So many threads are taken to share each load of a read-only array."""
    if not (access := ACCESS.match(instruction.text)):
        return 0
    flags = access[1].split(".")
    return next((WIDTHS[flag] for flag in flags if flag in WIDTHS), 4) / (sharing if "CONSTANT" in flags else 1)


def between_marks(
    kernel: list[Instruction], cost: Callable[[Instruction], float], choose: Callable[[float, float], float]
) -> dict[tuple[int, int], float]:
    """The cost from each mark to each that can follow it, averaged over the copies that unrolling made of them.

    Where the code branches between them, `choose` is `max` for the dearer way and `min` for the cheaper.
    """

    def mark_at(place: int) -> int | None:
        found = re.match(r"PMTRIG (0x\w+)", kernel[place].text)
        return int(found[1], 16) if found else None

    @cache
    def onward(place: int) -> dict[int, float]:
        """To each mark that can come next, or to −1 for the end."""
        instruction, ways = kernel[place], list[dict[int, float]]()
        conditional, ends = instruction.conditional, True
        if mark_at(place):
            return {place: 0} | (onward(place + 1) if conditional else {})
        if jump := re.match(r"BRA(\S*) (.*)0x(\w+)$", instruction.text):
            ways.append(onward(int(jump[3], 16) // 16))
            conditional |= bool(jump[2])
        elif instruction.text == "EXIT":
            ways.append({-1: 0})
        else:
            ends = False
        ways += [onward(place + 1)] if conditional or not ends else []
        found = dict[int, float]()
        for way in ways:
            found |= {end: choose(rest, found.get(end, rest)) for end, rest in way.items()}
        return {end: rest + cost(instruction) for end, rest in found.items()}

    costs = defaultdict(list)
    for place in [-1, *filter(mark_at, range(len(kernel)))]:
        for end, total in onward(place + 1).items():
            costs[tuple(mark_at(own) if own >= 0 else ENDS for own in (place, end))].append(total)
    return {marks: statistics.mean(totals) for marks, totals in costs.items()}
