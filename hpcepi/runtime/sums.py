"""Tasks that sum over numbered samples and leave the totals of each block. Any job can include them.

A part is named by its block and its range of samples, and holds the same numbers whoever made it, and however. So the
tasks are planned afresh for the workers at hand, around whatever ranges are stored: they sample the gaps, and then
*fold* adjoining parts into one.
"""

import bisect
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from hpcepi.compute.threads import combine_in_threads
from hpcepi.compute.totals import Totals, joined
from hpcepi.runtime.job import Stage, Task
from hpcepi.runtime.pool import RunState
from hpcepi.runtime.rounds import Costs, Round, Rounds, split
from hpcepi.store.objects import PARTS, Store, part_key

FAN_IN = 16  # parts that one task folds
TOTALS_KEY = re.compile(rf"{PARTS}/totals\.(\d+)\.(\d+)-(\d+)")  # the block, and its range of samples

Preview = Callable[[Store, int, int, Totals, int], None]  # (store, threads, block, its totals, their samples)


class Span(NamedTuple):
    """The range of samples of a part that is stored or planned, and its key."""

    start: int
    stop: int
    key: str


class Sums(ABC):
    """A sum over samples in each of some blocks. A subclass says how to get the totals of one range of them."""

    blocks: int
    samples: int
    costs: Costs
    needs: tuple[str, ...] = ()  # the parts that sampling reads
    unit = "samples"

    @abstractmethod
    def totals(self, store: Store, block: int, samples: range, threads: int) -> Totals: ...

    def totals_key(self, block: int) -> str:
        """Return the key of the part that holds a block's totals over all the samples."""
        return _span(block, 0, self.samples).key

    def tasks(self, state: RunState, preview: Preview | None = None) -> "SumTasks":
        """Return the tasks that are left. `preview` is shown the running totals at the end of some rounds."""
        return SumTasks(self, state, preview if state.watched else None)

    def sample(self, store: Store, threads: int, block: int, samples: range, onto: str | None, key: str) -> None:
        totals = self.totals(store, block, samples, threads)
        store.write(key, joined(store.read(onto, threads), totals) if onto else totals, threads)

    def fold(self, store: Store, threads: int, parts: tuple[str, ...], key: str) -> None:
        store.write(key, combine_in_threads(store.read, joined, parts, threads), threads)

    def preview(self, store: Store, threads: int, show: Preview, block: int, samples: int) -> None:
        show(store, threads, block, store.read(_span(block, 0, samples).key, threads), samples)
        store.write(_shown_key(block, samples), {})


class SumTasks:
    """The tasks that are left, for one pool of workers. Each round's are made only when they are asked for."""

    def __init__(self, sums: Sums, state: RunState, preview: Preview | None) -> None:
        self.sums, self.show = sums, preview
        self.stored = _stored_spans(sums, state.parts)
        start = min(map(self._summed, range(sums.blocks)))
        speed = 1 + state.pool.gpu_worth / state.pool.threads
        costs = sums.costs._replace(sample_seconds=sums.costs.sample_seconds / speed)
        self.cut = Rounds(state.pool, sums.blocks, range(start, sums.samples), costs)
        self.rounds = self.cut.all()
        self.previews = [round_.samples.stop for round_ in self.rounds if round_.preview and preview]
        self.most_pieces = max((round_.pieces for round_ in self.rounds), default=0)
        # Where a process has many threads, a few of them fold beside the sampling.
        self.fold_threads = self.cut.threads // 8 or self.cut.threads

    def stages(self) -> list[Stage]:
        def name(samples: range) -> str:
            return f"{self.sums.unit} {samples.start + 1:,} to {samples.stop:,}"

        return [Stage(name(round_.samples), partial(self._tasks, round_)) for round_ in self.rounds]

    def last_preview(self, block: int, before: int | None = None) -> tuple[str, ...]:
        """Return what a task must need if it writes over a block's previews, so that none of them can follow it."""
        before = before or self.sums.samples
        for earlier in reversed(range(bisect.bisect_left(self.previews, before))):
            if (stop := self._edge(block, self.previews[earlier])) < before:
                return (_shown_key(block, stop),) if stop > self._summed(block) else ()
        return ()

    def part_bytes(self) -> int:
        """Return the bytes that are stored already, plus the new copies that running tasks write."""
        writing = min(self.cut.slots, self.sums.blocks * self.most_pieces) if len(self.rounds) > 1 else 0
        return self.sums.costs.part_bytes * (sum(map(len, self.stored)) + writing)

    def part_files(self) -> int:
        return self.sums.blocks * (2 + 2 * self.most_pieces)

    def _summed(self, block: int) -> int:
        """Return how many samples, from the first on, a block has in one part."""
        first = self.stored[block][:1]
        return first[0].stop if first and first[0].start == 0 else 0

    def _edge(self, block: int, sample: int) -> int:
        """Return the sample at which a round ends for one block, moved on so that it is not inside a stored part."""
        if sample <= self._summed(block):
            return self._summed(block)
        return next((span.stop for span in self.stored[block] if span.start < sample < span.stop), sample)

    def _tasks(self, round_: Round) -> list[Task]:
        sampling, others = list[Task](), list[Task]()
        for block in range(self.sums.blocks):
            start, stop = (self._edge(block, end) for end in (round_.samples.start, round_.samples.stop))
            if start == stop:
                continue
            spans = [_span(block, 0, start)] if start else []
            sampling += self._sample_tasks(block, range(start, stop), round_.pieces, spans)
            others += self._fold_tasks(block, spans)
            if stop < self.sums.samples and self._is_previewed(block, stop):
                others.append(self._preview_task(block, stop))
        return sampling + others

    def _is_previewed(self, block: int, stop: int) -> bool:
        return self.last_preview(block, stop + 1) == (_shown_key(block, stop),)

    def _sample_tasks(self, block: int, samples: range, pieces: int, spans: list[Span]) -> list[Task]:
        """Return the tasks that fill the gaps among some samples, and add to `spans` the parts that then cover them."""
        stored = [span for span in self.stored[block] if span.start in samples]
        missing = len(samples) - sum(span.stop - span.start for span in stored)
        tasks, start, stratum_count = [], samples.start, self.cut.costs.stratum_count
        for following in [*stored, None]:
            gap = range(start, following.start if following else samples.stop)
            for piece in split(gap, max(1, round(pieces * len(gap) / max(missing, 1))), stratum_count):
                # Adding to a part saves a fold, but must wait for it, unless it is stored.
                carries_on = bool(spans) and (self.cut.pieces == 1 or spans[-1] in self.stored[block])
                for step in split(piece, -(-len(piece) // self.cut.longest), stratum_count):
                    onto = spans.pop() if carries_on or step.start > piece.start else None
                    spans.append(_span(block, onto.start if onto else step.start, step.stop))
                    tasks.append(self._sample_task(block, step, onto, spans[-1]))
            if following:
                spans.append(following)
                start = following.stop
        return tasks

    def _sample_task(self, block: int, samples: range, onto: Span | None, made: Span) -> Task:
        sums, costs, base = self.sums, self.cut.costs, onto.key if onto else None
        sampling = len(samples) * costs.sample_seconds
        cost = sampling + self.cut.overhead + (costs.pass_seconds if onto else 0)
        return Task(
            partial(sums.sample, block=block, samples=samples, onto=base, key=made.key),
            (*sums.needs, base) if base else sums.needs,
            (made.key,),
            cost,
            shared_cost=sampling,
            threads=min(self.cut.threads, len(samples) // costs.stratum_count),
            writes=costs.part_bytes,
            frees=costs.part_bytes if onto else 0,
        )

    def _fold_tasks(self, block: int, spans: list[Span]) -> Iterator[Task]:
        """Yield a tree of folds, whose root makes the totals from the first sample on."""
        costs, whole = self.sums.costs, _span(block, 0, spans[-1].stop)
        while spans != [whole]:
            groups = [spans[share.start : share.stop] for share in split(range(len(spans)), -(-len(spans) // FAN_IN))]
            spans = [_span(block, group[0].start, group[-1].stop) for group in groups]
            for group, made in zip(groups, spans, strict=True):
                parts = tuple(span.key for span in group)
                yield Task(
                    partial(self.sums.fold, parts=parts, key=made.key),
                    parts,
                    (made.key,),
                    cost=(len(parts) + 1) * costs.pass_seconds,
                    shared_cost=max(len(parts) - 4, 0) * costs.pass_seconds,
                    threads=self.fold_threads,
                    writes=costs.part_bytes,
                    frees=len(parts) * costs.part_bytes,
                )

    def _preview_task(self, block: int, samples: int) -> Task:
        assert self.show
        return Task(
            partial(self.sums.preview, show=self.show, block=block, samples=samples),
            (_span(block, 0, samples).key, *self.last_preview(block, samples)),
            (_shown_key(block, samples),),
            cost=self.sums.costs.showing_seconds,
            shared_cost=self.sums.costs.showing_seconds - self.sums.costs.pass_seconds,
            threads=self.fold_threads,
            provisional=True,
        )


def _span(block: int, start: int, stop: int) -> Span:
    return Span(start, stop, part_key("totals", block, f"{start}-{stop}"))


def _shown_key(block: int, samples: int) -> str:
    return part_key("shown", block, samples)


def _stored_spans(sums: Sums, keys: frozenset[str]) -> list[list[Span]]:
    """Return each block's stored parts, in order and without overlaps. A fold is preferred to what went into it."""
    matches = filter(None, map(TOTALS_KEY.fullmatch, keys))
    parts = [tuple(map(int, match.groups())) for match in matches]
    stored = [list[Span]() for _ in range(sums.blocks)]
    for block, start, stop in sorted(parts, key=lambda part: (part[1], -part[2])):
        is_wanted = block < sums.blocks and stop <= sums.samples
        if is_wanted and (not stored[block] or stored[block][-1].stop <= start):
            stored[block].append(_span(block, start, stop))
    return stored
