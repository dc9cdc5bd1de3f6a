"""What the jobs of `testing` and `sis` share. Each has one block, which holds all that it compares."""

from dataclasses import replace
from typing import ClassVar, TypeVar

import numpy as np

from hpcepi.analyses.options import Preset
from hpcepi.analyses.sampling import SamplingJob
from hpcepi.checks import whole_number
from hpcepi.estimates.observables.base import Block, Observable, Results
from hpcepi.model import draws
from hpcepi.model.resolving import resolve_study
from hpcepi.model.study import Study
from hpcepi.network.graph import Network, observed_people
from hpcepi.network.people import with_people_checked
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Variable, Variables

Chosen = TypeVar("Chosen", bound=Preset)


def plan_preset(kind: str, network: Network, options: Chosen, usual_first_cases: int) -> Plan:
    """Return the plan of a preset, with the number of first cases settled."""
    people = len(observed_people(network))
    count = whole_number("--first-cases", options.first_cases or min(max(usual_first_cases, 1), people), 1, people)
    options = replace(options, first_cases=None if options.infected else count, draw_version=draws.DRAW_VERSION)
    options = with_people_checked(options, network)
    study, *_ = resolve_study(network, options.as_model(), announce=False)
    durations = {name: getattr(study.options, name) for name in ("latent_period", "infectious_period")}
    return study.plan(kind, replace(options, **durations).stored())


class RunsDone(Observable):
    """The number of runs that a preset's results rest on."""

    def variables(self) -> Variables:
        return {"samples_done": Variable((), "runs that the values rest on", "int64")}

    def finalise(self, block: Block) -> Results:
        return {"samples_done": np.array(block.samples)}


class PresetJob(SamplingJob[Chosen]):
    """A sampling job with one block, whose samples are called runs."""

    dimension, unit = "", "runs"
    study_type: ClassVar[type[Study]] = Study

    @classmethod
    def study_of(cls, plan: Plan) -> Study:
        return cls.study_type.load(plan, cls.option_group.load(plan.parameters).as_model())
