"""Giving each GPU to one process of a run, and lending it to one of that process's tasks at a time.

A process claims a GPU by binding an abstract socket that is named for the run and the GPU. The kernel frees the name
when the process ends. So every launcher shares out the GPUs with no help of its own, within what
`CUDA_VISIBLE_DEVICES` shows.
"""

import hashlib
import socket
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from hpcepi.compute.gpu.devices import Gpu, GpuError, SelfTest, usable_gpus, using, verify
from hpcepi.notices import notify, warn

LEAST_WORTH = 2.0  # cores; feeding a device takes part of one
POLL_SECONDS = 0.02


class GpuWork(ABC):
    """A kind of work that GPUs can take on, with what is known of how well each device does it."""

    name: str

    def __init__(self, test: SelfTest) -> None:
        self.test = test
        self.refused = set[Gpu]()
        self._worth = dict[Gpu, float]()

    @abstractmethod
    def pilot(self, gpu: Gpu) -> float:
        """Time the device, and return how many cores it is worth."""

    def worth(self, gpu: Gpu) -> float:
        if gpu not in self._worth:
            with using(gpu):
                self._worth[gpu] = self.pilot(gpu)
        return self._worth[gpu]

    def suits(self, gpu: Gpu, required: bool) -> bool:
        """Return whether a device passes its self-test and, unless it is `required`, helps. If not, say so once."""
        if gpu not in self.refused:
            with self.giving_up(gpu, required):
                verify(gpu, self.test)
                if not required and (worth := self.worth(gpu)) < LEAST_WORTH:
                    notify(f"The GPU {gpu.name} would not help: in {self.name}, it is worth {worth:.1f} cores.")
                    self.refused.add(gpu)
        return gpu not in self.refused

    @contextmanager
    def giving_up(self, gpu: Gpu, required: bool) -> Iterator[None]:
        """If the enclosed work fails on this device, give the device no more work of this kind."""
        try:
            yield
        except GpuError as error:
            if required:
                raise GpuError(f"{error} Finished tasks are safe, and --device cpu carries on.") from None
            self.refused.add(gpu)
            warn(f"{error} The CPU takes over the {self.name}.")


class Offer(NamedTuple):
    """The GPUs that a process is allowed to use for a run."""

    device: str = "cpu"  # the `--device` choice
    run: str = ""
    most: int = 1  # GPUs that this process may claim


class Devices:
    """One process's share of the GPUs, for one run. They are claimed as they are first needed."""

    def __init__(self) -> None:
        self.offer = Offer()
        self._returned = threading.Condition()
        self._claims, self._busy = dict[Gpu, socket.socket](), set[Gpu]()
        weakref.finalize(self, _give_up, self._claims)

    @property
    def required(self) -> bool:
        return self.offer.device == "gpu"

    def count(self) -> int:
        """Return the most devices that can be lent at once."""
        return min(len(usable_gpus(self.offer.device)), self.offer.most)

    def release(self) -> None:
        with self._returned:
            _give_up(self._claims)

    @contextmanager
    def lend(self, work: GpuWork, is_wanted: Callable[[], bool] = bool) -> Iterator[Gpu | None]:
        """Yield a device that suits the work, or None. Wait for one that is busy for as long as `is_wanted` says."""
        while gpu := self._take(work, is_wanted):
            try:
                if work.suits(gpu, self.required):
                    yield gpu
                    return
            finally:
                with self._returned:
                    self._busy.remove(gpu)
                    self._returned.notify()
        yield None

    def _take(self, work: GpuWork, is_wanted: Callable[[], bool]) -> Gpu | None:
        with self._returned:
            while True:
                suitable = self._claims.keys() - work.refused
                if gpu := next(iter(suitable - self._busy), None) or self._claim(work.refused):
                    self._busy.add(gpu)
                    return gpu
                if not (suitable and is_wanted()):
                    return None
                self._returned.wait(POLL_SECONDS)

    def _claim(self, refused: set[Gpu]) -> Gpu | None:
        if len(self._claims.keys() - refused) >= self.offer.most:
            return None
        for gpu in (gpu for gpu in usable_gpus(self.offer.device) if gpu not in refused):
            claim = socket.socket(socket.AF_UNIX)
            try:
                claim.bind("\0hpcepi-" + hashlib.sha256(self.offer.run.encode(errors="replace") + gpu.uuid).hexdigest())
            except OSError:
                claim.close()
                continue
            self._claims[gpu] = claim
            return gpu
        return None


def empty_pool(gpu: Gpu) -> None:
    """Hand back to the driver the memory that CuPy holds for later."""
    with suppress(GpuError), using(gpu):
        gpu.cupy.get_default_memory_pool().free_all_blocks()


def _give_up(claims: dict[Gpu, socket.socket]) -> None:
    while claims:
        gpu, claim = claims.popitem()
        empty_pool(gpu)
        claim.close()
