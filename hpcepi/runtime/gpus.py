"""Whether a run uses the GPUs of the driver's node, and how its workers and tasks are then laid out."""

from hpcepi.compute.gpu.devices import Gpu, expects_gpus, find_gpus, usable_gpus
from hpcepi.compute.gpu.lending import empty_pool
from hpcepi.notices import notify, warn
from hpcepi.runtime.budget import Hosting
from hpcepi.runtime.job import GpuUse

WORTH_STARTING = 6.0  # seconds on the cores alone; an unmeasured guess at what repays starting and timing a device


def helpful_gpus(use: GpuUse, device: str, hands_on: bool) -> list[Gpu]:
    """The devices of this node that suit any of the work. What is left out is said.

    A driver that `hands_on` the work does not try a device that admits one process. Whoever claims it does.
    """
    gpus, required = usable_gpus(device), device == "gpu"
    if device == "auto" and use.kinds and not gpus and expects_gpus():
        notify(f"Using the CPU, since {find_gpus()[1]}.")
    if use.left and gpus:
        warn(f"This stays on the CPU: {use.left}.")
    verdicts = {gpu: [(hands_on and gpu.exclusive) or work.suits(gpu, required) for work in use.kinds] for gpu in gpus}
    return [gpu for gpu in gpus if any(verdicts[gpu])]


def sampling_worth(use: GpuUse, gpus: list[Gpu]) -> float:
    """The cores that the devices are worth together, by their pilots."""
    if not use.sampling:
        return 0
    worth = sum(use.sampling.worth(gpu) for gpu in gpus if gpu not in use.sampling.refused)
    for gpu in gpus:  # another process may be the one to use it
        empty_pool(gpu)
    return worth


def with_gpus(hosting: Hosting, launcher: str, gpus: int, worth: float) -> Hosting:
    """Tasks grow to suit the devices, where every process has one. Other nodes are taken to be like this one."""
    pool, sharing = hosting.pool, 1
    if launcher == "local":
        sharing = min(gpus, pool.workers)
        pool = pool._replace(processes=sharing, threads=pool.workers // sharing)
        flexible = hosting.flexible and sharing == 1
        hosting = hosting._replace(processes_here=sharing, threads_here=pool.workers, flexible=flexible)
    elif launcher == "mpi":
        sharing = hosting.processes_here + 1
    pool = pool._replace(gpu_worth=worth / sharing if sharing <= gpus else 0)
    return hosting._replace(pool=pool, gpus_each=-(-gpus // sharing))
