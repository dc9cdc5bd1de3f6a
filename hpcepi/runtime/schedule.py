"""Which task starts next, where, and with how many threads. It knows no clock, so a forecast can replay it."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from typing import NamedTuple

from hpcepi.runtime.pending import Entry

STAGES_IN_FLIGHT = 3  # parts that wait to be used may take as much room as so many stages add


class Start(NamedTuple):
    """The decision to start a task in some process, or *place*, on so many threads."""

    entry: Entry
    place: str
    threads: int
    turn: int  # the entry's index among the pending tasks


class Schedule:
    """The order in which tasks start: as listed, once all that they need exists and threads come free.

    A task that adds to the stored bytes also waits for room, so that a slow reader holds the writers back.
    """

    def __init__(self, entries: Sequence[Entry], spent: Set[str]) -> None:
        self.entries, self.spent, self.left, self.running = entries, spent, len(entries), 0
        self.bytes_in_flight = self.most_bytes = 0
        self._followers, self._waits = dependencies(entries)
        self._readers = Counter(key for entry in entries for key in entry.task.needs)
        added = Counter[int]()
        for entry in entries:
            added[entry.position] += max(entry.task.growth, 0)
        self.room = STAGES_IN_FLIGHT * max(added.values(), default=0)
        self._adding, self._others = list[int](), list[int]()  # heaps of the turns that are ready
        self._threads_wanted = 0  # by all the tasks that are ready
        self._places = _Places()
        for turn, waits in enumerate(self._waits):
            if not waits:
                self._make_ready(turn)

    def starts(self, threads: Mapping[str, int]) -> Iterator[Start]:
        """Yield the tasks to start now, given the threads of each place."""
        self._places.update(threads)
        while ready := self._next_heap():
            entry, place = self.entries[ready[0]], self._places.emptiest()
            task, free = entry.task, self._places.free(place)
            given = min(task.threads, threads[place])
            if free < given - given // 8:  # a wide task need not wait for a narrow one beside it
                return
            if task.shared_cost:
                spare = (self._places.all_free - self._threads_wanted) // (len(self._adding) + len(self._others))
                given = max(given, min(given + spare, free))
            self._places.take(place, given)
            self._threads_wanted -= task.threads
            self.running += 1
            self.bytes_in_flight += max(task.growth, 0)
            self.most_bytes = max(self.most_bytes, self.bytes_in_flight)
            yield Start(entry, place, given, heapq.heappop(ready))

    def finish(self, start: Start) -> list[str]:
        """Note that a task has ended well, and return the parts that nothing needs any longer."""
        task = start.entry.task
        self._places.take(start.place, -start.threads)
        self.running, self.left = self.running - 1, self.left - 1
        self.bytes_in_flight += min(task.growth, 0)
        for turn in self._followers[start.turn]:
            self._waits[turn] -= 1
            if not self._waits[turn]:
                self._make_ready(turn)
        self._readers.subtract(task.needs)
        return [key for key in task.needs if not self._readers[key] and key in self.spent]

    def put_back(self, start: Start) -> None:
        self._places.take(start.place, -start.threads)
        self.running -= 1
        self.bytes_in_flight -= max(start.entry.task.growth, 0)
        self._make_ready(start.turn)

    def _make_ready(self, turn: int) -> None:
        task = self.entries[turn].task
        heapq.heappush(self._adding if task.growth > 0 else self._others, turn)
        self._threads_wanted += task.threads

    def _next_heap(self) -> list[int] | None:
        heaps = [self._others] if self._others else []
        if self._adding:
            fits = self.bytes_in_flight + self.entries[self._adding[0]].task.growth <= self.room
            heaps += [self._adding] if fits or not (self.running or heaps) else []
        return min(heaps, key=lambda heap: heap[0], default=None)


def dependencies(entries: Sequence[Entry]) -> tuple[list[list[int]], list[int]]:
    """Return, for each entry, the turns of the entries that wait for it, and the number that it waits for."""
    makers = {key: turn for turn, entry in enumerate(entries) for key in entry.task.makes}
    followers, waits = [list[int]() for _ in entries], []
    for turn, entry in enumerate(entries):
        earlier = {makers[key] for key in entry.task.needs if key in makers}
        waits.append(len(earlier))
        for maker in earlier:
            followers[maker].append(turn)
    return followers, waits


class _Places:
    """The free threads of each process."""

    def __init__(self) -> None:
        self.all_free = 0
        self._threads: Mapping[str, int] = {}
        self._taken = defaultdict[str, int](int)
        self._heap = list[tuple[bool, int, str]]()  # an entry that is out of date is dropped when it comes to the top

    def update(self, threads: Mapping[str, int]) -> None:
        if threads is not self._threads or len(self._heap) > 4 * len(threads):
            self._threads = threads
            self._heap = sorted(map(self._rank, threads))
            self.all_free = sum(map(self.free, threads))

    def free(self, place: str) -> int:
        return self._threads[place] - self._taken[place]

    def take(self, place: str, threads: int) -> None:
        self._taken[place] += threads
        if place in self._threads:
            self.all_free -= threads
            heapq.heappush(self._heap, self._rank(place))

    def emptiest(self) -> str:
        while self._heap[0] != self._rank(self._heap[0][-1]):
            heapq.heappop(self._heap)
        return self._heap[0][-1]

    def _rank(self, place: str) -> tuple[bool, int, str]:
        return self._taken[place] > 0, -self.free(place), place
