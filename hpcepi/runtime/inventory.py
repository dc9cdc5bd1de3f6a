"""Which of a run's objects are sound. What has been read back once is read again only if its file changes."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from hpcepi.runtime.job import Job
from hpcepi.store.objects import Stamps
from hpcepi.store.runs import Run

DRIVER_BYTES = 2**28  # the most that the driver reads by itself, if it has workers

Sharing = Callable[[Callable[[Sequence[str]], Stamps], Sequence[str]], Iterable[Stamps]]


class Inventory(NamedTuple):
    sound: Stamps
    damaged: list[str]


def take_inventory(job: Job[Any], run: Run, known: Stamps | None = None, spread: Sharing | None = None) -> Inventory:
    """`known` objects were found sound before. `spread` calls a function on shares of some keys, among the workers."""
    present = run.stamps(job.lasting)
    sound = {key: stamp for key, stamp in present.items() if (known or {}).get(key) == stamp}
    unread = [key for key in present if key not in sound]
    check = run.store.verify
    large = sum(present[key].size for key in unread) > DRIVER_BYTES
    for found in spread(check, unread) if spread and large else [check(unread)]:
        sound |= found
    expected = {*present, *(job.lasting if run.is_complete() else ())}
    return Inventory(sound, sorted(expected - sound.keys()))
