"""What is left to do in a run, worked out from the objects that are there.

As in `make`, we go backwards from the results: a task must run if it makes something that is wanted and not
sound, and then what it needs is wanted too. Starting, resuming, extending and repairing are all this one case.
"""

from dataclasses import dataclass, field
from typing import Any

from hpcepi.runtime.job import FEW_EVENTS, Job, Stage
from hpcepi.store.objects import PARTS
from hpcepi.store.runs import Run


@dataclass
class Step:
    """The tasks of one stage that must run."""

    position: int
    stage: Stage
    numbers: list[int] = field(default_factory=list)
    cost: float = 0.0
    last_use: list[str] = field(default_factory=list)  # parts that no later stage needs


@dataclass
class Agenda:
    stages: int
    tasks: int
    steps: list[Step] = field(default_factory=list)
    cost: float = 0.0  # of the whole job
    damaged: list[str] = field(default_factory=list)
    stale: set[str] = field(default_factory=set)  # parts that nothing wants

    @property
    def tasks_left(self) -> int:
        return sum(len(step.numbers) for step in self.steps)


def make_agenda(job: Job[Any], run: Run) -> Agenda:
    stages, present = job.stages(), run.part_keys()
    agenda = Agenda(len(stages), sum(stage.size for stage in stages))
    # An absent object is damage only if it was made before the stage that the run had reached, and is still
    # needed from there on. So for each wanted key, note the last stage that wants it.
    reached = len(stages) if run.is_complete() else run.progress().get("stage", 0)
    wanted = dict.fromkeys([*job.schema.keys(job.schema.chunks), *job.kept_parts()], len(stages))
    for position in reversed(range(len(stages))):
        step = Step(position, stages[position])
        for number in range(step.stage.size):
            task, pending = step.stage.task(number), False
            agenda.cost += task.cost
            for key in task.makes:
                if key not in wanted:
                    continue
                sound = None if key.startswith(PARTS) and key not in present else run.is_sound(key)
                pending |= not sound
                should_be_there = position < reached <= wanted[key]
                if sound is False or (sound is None and should_be_there):
                    agenda.damaged.append(key)
            if pending:
                step.numbers.append(number)
                step.cost += task.cost
                for key in task.needs:
                    if key not in wanted:
                        wanted[key] = position
                        step.last_use.append(key)
        if step.numbers:
            agenda.steps.append(step)
    agenda.steps.reverse()
    agenda.stale = {key for key in present if key not in wanted and key != FEW_EVENTS}
    return agenda
