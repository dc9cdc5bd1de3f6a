"""Tasks as Slurm job arrays, with no scheduler and no driver running meanwhile.

One script plays both roles. As the driver, it deals out all the tasks that need nothing from another array task,
submits itself as an array, submits itself again to follow that array, and exits. As an array task, it runs its share.
The following driver trusts only the store, so tasks that never ran are simply dealt again.
"""

import os
import re
from collections import Counter
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from hpcepi.errors import HpcepiError, InputError, StoppedError
from hpcepi.notices import counted, notify
from hpcepi.runtime.driver import make_attempt
from hpcepi.runtime.job import Job
from hpcepi.runtime.launchers import Attempt, Launcher, join_attempt
from hpcepi.runtime.pending import Entry, PendingTasks
from hpcepi.runtime.pool import deal_evenly
from hpcepi.runtime.progress import Progress
from hpcepi.runtime.schedule import dependencies
from hpcepi.runtime.slurm.commands import is_continuation, sbatch, slurm
from hpcepi.runtime.slurm.site import with_role
from hpcepi.runtime.stopping import StopRequest
from hpcepi.store.objects import DiskStore, Stamps
from hpcepi.store.runs import STAGES, DiskRun

WORTH_THE_QUEUE = 120.0  # seconds; the driver itself does any work that would take its node less


def check_environment() -> None:
    if not {"HPCEPI_ARRAY", "HPCEPI_SCRIPT"} <= os.environ.keys():
        raise InputError("--cluster array works inside the script that `hpcepi submit --array N` writes. Use that.")


def is_member() -> bool:
    return "SLURM_ARRAY_TASK_ID" in os.environ and bool(os.environ.get("HPCEPI_STAGE"))


def array_size() -> int:
    """Return the size of array that was asked for, or the largest that the site allows if that is smaller."""
    limits = re.findall(r"(?:MaxArraySize|max_array_tasks)\s*=\s*(\d+)", slurm("scontrol", "show", "config"))
    return max(1, min(int(os.environ["HPCEPI_ARRAY"]), *map(int, limits), 100_000))


def first_wave(entries: Sequence[Entry]) -> list[list[int]]:
    """Return the *strands* of tasks that can run side by side, each in one process, from what is stored now.

    A strand lists its tasks by their turns. Each of them waits only for earlier tasks of the same strand.
    """
    followers, waits = dependencies(entries)
    strands, needed_strands = list[list[int]](), [Counter[int]() for _ in entries]
    for turn in range(len(entries)):
        if not waits[turn]:
            number = len(strands)
            strands.append([])
        elif list(needed_strands[turn].values()) == [waits[turn]]:
            (number,) = needed_strands[turn]
        else:
            continue
        strands[number].append(turn)
        if len(followers[turn]) <= 2:  # more would be better off side by side, in the next wave
            for follower in followers[turn]:
                needed_strands[follower][number] += 1
    return strands


def _is_worth_an_array(pending: PendingTasks, strands: list[list[int]], first: bool) -> bool:
    """Return whether a wave should go to an array. The bulk of a run does however small it is, as was asked for."""
    cost = sum(pending.entries[turn].task.cost for strand in strands for turn in strand)
    large = cost > WORTH_THE_QUEUE * pending.state.pool.threads or (first and cost > pending.cost / 2)
    return large and min(len(strands), pending.state.pool.processes) > 1


def count_waves(pending: PendingTasks) -> int:
    """Return the number of job arrays that the pending tasks take, if none is cut short."""
    arrays = 0
    while pending.entries:
        strands = first_wave(pending.entries)
        if _is_worth_an_array(pending, strands, first=not arrays):
            arrays += 1
        done = {turn for strand in strands for turn in strand}
        pending = pending._replace(entries=[entry for turn, entry in enumerate(pending.entries) if turn not in done])
    return arrays


def _portion(pending: PendingTasks, turns: list[int]) -> PendingTasks:
    """Return only some of the pending tasks. They delete only the parts that no other task needs."""
    chosen = set(turns)
    others = {key for turn, entry in enumerate(pending.entries) if turn not in chosen for key in entry.task.needs}
    return pending._replace(entries=[pending.entries[turn] for turn in sorted(turns)], spent=pending.spent - others)


def hand_over(attempt: Attempt, pending: PendingTasks, progress: Progress) -> PendingTasks:
    """Submit the first wave and a driver to follow it; or if that is too little work, return what to run here."""
    mark = f"{attempt.job.plan.identity}-{pending.cost!r}"
    if os.environ.get("HPCEPI_PROGRESS") == mark:
        raise HpcepiError(
            "The last job array finished no task, so no other follows it. See its logs, then submit `resume`."
        )
    strands = first_wave(pending.entries)
    if not _is_worth_an_array(pending, strands, first=not is_continuation()):
        if not count_waves(pending) or (is_continuation() and pending.cost < WORTH_THE_QUEUE):
            return pending
        return _portion(pending, [turn for strand in strands for turn in strand])
    assert isinstance(attempt.store, DiskStore)
    size = min(pending.state.pool.processes, len(strands))
    attempt.store.write(attempt.store.own_key("shares"), _deal(pending, strands, size))
    script = os.fsdecode(Path(os.environ["HPCEPI_SCRIPT"]).read_bytes())
    array = sbatch(with_role(script, stage=attempt.store.staging.name), f"--array=0-{size - 1}").number
    sbatch(with_role(script, progress=mark), f"--dependency=afterany:{array}")
    progress.record(array)
    tasks = counted(sum(map(len, strands)), "task")
    raise StoppedError(f"Handed {tasks} to the job array {array}; another job follows it.")


def _deal(pending: PendingTasks, strands: list[list[int]], size: int) -> dict[str, np.ndarray]:
    """Share the strands evenly among the array's tasks, and return the part that tells each what to run."""
    entries, members = pending.entries, np.full(len(pending.entries), -1)
    costs = [sum(entries[turn].task.cost for turn in strand) for strand in strands]
    for strand, member in zip(strands, deal_evenly(costs, size), strict=True):
        members[strand] = member
    readers: dict[str, set[int]] = {}
    for entry, member in zip(entries, members.tolist(), strict=True):
        for key in entry.task.needs:
            readers.setdefault(key, set()).add(member)
    shared = "\n".join(key for key in readers if len(readers[key]) > 1)
    tasks = np.array([(entry.position, entry.number) for entry in entries])
    return {"members": members, "tasks": tasks, "shared": np.frombuffer(shared.encode(), np.uint8)}


def run_share(job: Job[Any], run: DiskRun, launcher: Launcher) -> None:
    """Run the tasks that were dealt to this task of the job array."""
    store = DiskStore(run.root, run.root / STAGES / os.environ["HPCEPI_STAGE"])
    if not store.has(store.own_key("shares")):
        raise HpcepiError("This array's tasks were withdrawn by another hpcepi, which has taken over the run.")
    member, state = int(os.environ["SLURM_ARRAY_TASK_ID"]), join_attempt(job, store)
    dealt = store.read(store.own_key("shares"))
    stages, share = job.stages(state), dealt["tasks"][dealt["members"] == member].tolist()
    tasks = {position: stages[position].tasks() for position in {position for position, _ in share}}
    entries = [Entry(position, number, stages[position].name, tasks[position][number]) for position, number in share]
    kept = job.schema.lasting.union(dealt["shared"].tobytes().decode().split())
    spent = frozenset(key for entry in entries for key in entry.task.needs) - kept
    finished = count(1)

    def report(entry: Entry | None, _: Stamps) -> None:
        if entry:
            store.write_receipt(member, next(finished))

    pending = PendingTasks(state, entries, skipped=0, spent=spent, stale=frozenset())
    with StopRequest() as stop:
        if not make_attempt(Attempt(job, store), pending, run, launcher, stop, report):
            raise StoppedError(f"Stopped by {stop.reason}. The next job hands out what is left.")
    notify(f"Ran {counted(len(entries), 'task')} of this array.")
