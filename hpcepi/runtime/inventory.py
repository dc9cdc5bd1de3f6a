"""Finding which of a run's stored objects are *sound*, which means present with a valid checksum."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from hpcepi.machine import usable_cores
from hpcepi.store.objects import Stamps
from hpcepi.store.runs import DiskRun, Run
from hpcepi.store.schema import Schema

DRIVER_BYTES = 2**28  # the most that the driver reads by itself, if it has workers

Sharing = Callable[[Callable[[Sequence[str]], Stamps], Sequence[str]], Iterable[Stamps]]


class Inventory(NamedTuple):
    sound: Stamps
    damaged: list[str]


def take_inventory(schema: Schema, run: Run, known: Stamps | None = None, spread: Sharing | None = None) -> Inventory:
    """Check a run's objects. Those that are `known` to be sound are read again only if their files have changed.

    `spread` calls a function on shares of some keys, among the workers.
    """
    present = run.stamps(schema.lasting)
    sound = {key: stamp for key, stamp in present.items() if (known or {}).get(key) == stamp}
    unread = [key for key in present if key not in sound]
    check = run.store.verify
    large = sum(present[key].size for key in unread) > DRIVER_BYTES
    for verified in spread(check, unread) if spread and large else [check(unread)]:
        sound |= verified
    expected = {*present, *(schema.lasting if run.is_complete() else ())}
    return Inventory(sound, sorted(expected - sound.keys()))


def damaged_keys(run: DiskRun) -> list[str]:
    """Return the keys of all that is damaged in any stored run, going by its manifest. This reads every checksum."""
    plan, manifest = run.existing()

    def on_every_core(_: object, keys: Sequence[str]) -> list[Stamps]:
        return [run.store.verify(keys, usable_cores())]

    objects = take_inventory(manifest, run, spread=on_every_core).damaged
    return [*objects, *run.faulty_plans(), *run.faulty_metadata(plan, manifest)]
