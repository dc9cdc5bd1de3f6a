"""Damaged files, for a set time: each must give a network or an `InputError` of the reader's own, and soon.

The seeds are the files of the tests. `tests/network/readers/test_fuzzing.py` runs a few hundred, and every finding.
"""

import argparse
import random
import re
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path

import hpcepi

SECONDS = 5  # for one file
PIECES = [
    *"\n\t ,;|\"'#%*:{}()[]<>=-.",
    "\n\n",
    "0",
    "-1",
    "1e999",
    "9" * 25,
    "100000",
    "NA",
    "nan",
    "²",
    "٣",
    "é",
    "x" * 3000,
]
OPTIONS = [
    *[{}] * 6,
    *({"weight": name} for name in (3, "value", "weight", "duration")),
    *({"two_mode": choice} for choice in (True, False)),
    {"two_mode": True, "weight": "duration"},
    {"directed": True},
    {"missing": ["NA", "1", "a"]},
    {"columns": [1, 2, 3]},
    {"start": 1},
    {"end": "2021-03-02"},
    {"where": "3 != 0"},
    {"header": True},
    *({"format": name} for name in ("lists", "matrix", "pajek", "metis", "mtx", "dl", "gdf", "edges")),
]
# Libraries parse these, and report damage by any exception.
LIBRARY_FORMATS = re.compile("not valid (gml|graphml|gexf|json) ")


class Hang(BaseException):
    pass


def damaged(seeds: list[str], chance: random.Random) -> Iterator[tuple[str, dict[str, object]]]:
    while True:
        pieces = re.findall(r"\w+|\W", chance.choice(seeds))
        for _ in range(chance.choice([1, 1, 2, 4])):
            start = chance.randrange(len(pieces) + 1)
            stop = start + chance.choice([0, 1, 1, 3, 12, len(pieces)])
            other = re.findall(r"\w+|\W", chance.choice(seeds))
            pieces[start:stop] = chance.choice(
                [[], [chance.choice(PIECES)], [chance.choice(other)], pieces[start:stop] * chance.choice([2, 40])]
            )
        yield "".join(pieces), chance.choice(OPTIONS)


def fault_in(path: Path, text: str, options: dict[str, object]) -> str | None:
    """What went wrong in reading it, and where."""

    def hang(*_: object) -> None:
        raise Hang

    path.write_text(text)
    earlier = signal.signal(signal.SIGVTALRM, hang)
    signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hpcepi.HpcepiWarning)
            hpcepi.read_network(path, **options).summary()
        return None
    except hpcepi.InputError as error:
        cause = error.__context__ and error.__context__.__cause__
        return _describe(cause) if cause and not LIBRARY_FORMATS.search(str(error)) else None
    except (Exception, Hang) as error:
        return _describe(error)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, earlier)


def _describe(error: BaseException) -> str:
    *_, last = (frame for frame in traceback.extract_tb(error.__traceback__) if "hpcepi/network" in frame.filename)
    return f"{type(error).__name__} at {Path(last.filename).name}:{last.lineno}"


def seed_texts() -> list[str]:
    from network.kinds import ADVISED, READ

    texts = [case[0] for cases in (*READ.values(), *ADVISED.values()) for case in cases if isinstance(case[0], str)]
    return [text.replace(" / ", "\n") + "\n" for text in [*texts, "4 2 1 / 2 5 / 1 5 3 2 / 2 2 / "]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--seed", type=int, default=0)
    given, found = parser.parse_args(), set[str]()
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    end = time.monotonic() + given.seconds
    with tempfile.TemporaryDirectory() as folder:
        for tried, (text, options) in enumerate(damaged(seed_texts(), random.Random(given.seed)), 1):
            if (fault := fault_in(Path(folder, "file"), text, options)) and fault not in found:
                found.add(fault)
                print(fault, options, repr(text[:200]), flush=True)
            if time.monotonic() > end:
                sys.exit(print(f"{tried:,} files, {len(found)} faults") or bool(found))


if __name__ == "__main__":
    main()
