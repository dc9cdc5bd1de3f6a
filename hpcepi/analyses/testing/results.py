"""What `testing` measures: the course of each run, its means, and paired differences between the policies."""

from collections.abc import Mapping

import numpy as np

from hpcepi.analyses.testing.options import TestingOptions
from hpcepi.compute.totals import Totals
from hpcepi.estimates.bounds import ValueBounds
from hpcepi.estimates.errors import Mean, moments_of, widen_error
from hpcepi.estimates.observables.base import Block, Observable, Results, with_intervals
from hpcepi.store.schema import Variable, Variables, chunked, label_array

CHUNK_RUNS = 256  # so that the chunks keep their shape as a run is extended
RUNS_IN_A_TOTAL = 32  # a longer run has more totals, so that none changes its shape
BY_POLICY = ("policy", "tests")
BY_RUN = (*BY_POLICY, "run")
COURSES = {
    "ever_infected": Variable(BY_RUN, "people ever infected"),
    "quarantine_days": Variable(BY_RUN, "person-days in quarantine"),
    "tests_used": Variable(BY_RUN, "tests, those of traced contacts included"),
    "ever_infected_by_day": Variable((*BY_RUN, "day"), "people ever infected by the end of this day"),
    "quarantined_by_day": Variable((*BY_RUN, "day"), "people in quarantine on this day"),
}
MEANS = {
    "ever_infected_mean": Variable(BY_POLICY, "mean number ever infected"),
    "quarantine_days_mean": Variable(BY_POLICY, "mean person-days in quarantine"),
    "tests_used_mean": Variable(BY_POLICY, "mean number of tests"),
    "ever_infected_change": Variable(
        ("policy", "other_policy", "tests"), "mean paired difference in the number ever infected, from the other policy"
    ),
    "ever_infected_by_day_mean": Variable((*BY_POLICY, "day"), "mean number ever infected by the end of this day"),
    "ever_infected_by_day_change": Variable((*BY_POLICY, "day"), "its mean paired difference from random testing"),
}
COMPARISONS = with_intervals(MEANS)


def course_totals(run: int, course: np.ndarray) -> Totals:
    """Return the totals of one run. Every run is kept, so each adds into a row that the other runs leave at 0."""
    rows = np.zeros((RUNS_IN_A_TOTAL, *course.shape), course.dtype)
    rows[run % RUNS_IN_A_TOTAL] = course
    return {f"courses.{run // RUNS_IN_A_TOTAL}": rows}


class Courses(Observable):
    """The engine tallies each run's course, as (policy, budget, row, day) with the rows of `follow_policy`."""

    options: TestingOptions

    def variables(self) -> Variables:
        return chunked(COURSES, run=CHUNK_RUNS) | COMPARISONS

    def coordinates(self) -> dict[str, np.ndarray]:
        options, policies = self.options, label_array(self.options.by)
        return {
            "policy": policies,
            "tests": np.array(options.tests),
            "run": np.arange(options.runs),
            "day": np.arange(options.days + 1),
            "other_policy": policies,
        }

    def finalise(self, block: Block) -> Results:
        options = self.options
        courses = np.full((3, len(options.by), len(options.tests), options.runs, options.days + 1), np.nan)
        names = (f"courses.{run // RUNS_IN_A_TOTAL}" for run in range(0, block.samples, RUNS_IN_A_TOTAL))
        done = np.concatenate([block.totals[name] for name in names])[: block.samples]
        courses[..., : block.samples, :] = done.transpose(3, 1, 2, 0, 4)  # runs that are still to come stay NaN
        infected, quarantined, tests = courses
        by_run = {
            "ever_infected": infected[..., -1],
            "quarantine_days": quarantined.sum(axis=-1),
            "tests_used": tests.sum(axis=-1),
            "ever_infected_by_day": infected,
            "quarantined_by_day": quarantined,
        }
        so_far = {name: values[:, :, : block.samples] for name, values in by_run.items()}
        return by_run | compare_policies(
            so_far, np.array(options.by), np.array(options.tests), len(self.study.contacts)
        )


def compare_policies(
    by_run: Mapping[str, np.ndarray], policies: np.ndarray, budgets: np.ndarray, people: int
) -> dict[str, Mean]:
    """Return the variables of `MEANS`, from those of `COURSES`."""
    infected, quarantined, tests, by_day = (
        np.moveaxis(by_run[name], BY_RUN.index("run"), 0)
        for name in ("ever_infected", "quarantine_days", "tests_used", "ever_infected_by_day")
    )
    days, random = np.arange(by_day.shape[-1]), list(policies).index("random")
    is_idle = (policies == "none")[:, None] | (budgets == 0)
    are_alike = (policies[:, None] == policies)[..., None] | (is_idle[:, None] & is_idle)  # (policy, other, budget)

    first_cases = by_day[..., 0].min()
    cases, cost = ValueBounds(first_cases, people), ValueBounds(0, np.inf).pinned(is_idle, 0)
    cases_by_day = cases.pinned(days == 0, first_cases)
    change = cases.minus(cases).pinned(are_alike, 0)
    change_by_day = cases_by_day.minus(cases_by_day).pinned(are_alike[:, random, :, None], 0)

    def mean(values: np.ndarray, bounds: ValueBounds, base: float, largest_rise: float) -> Mean:
        """Return the mean over the runs. If few differ from `base`, an unseen one may differ by `largest_rise`."""
        values = np.ascontiguousarray(values)  # or the last bits would depend on how the runs were gathered
        rise = abs(values - base).mean(axis=0)
        return widen_error(moments_of(values), len(values), bounds, jump=1, rise=rise, largest_rise=largest_rise)

    return {
        "ever_infected_mean": mean(infected, cases, first_cases, people - first_cases),
        "quarantine_days_mean": mean(quarantined, cost, 0, people * days[-1]),
        "tests_used_mean": mean(tests, cost, 0, 0),
        "ever_infected_change": mean(infected[:, :, None] - infected[:, None], change, 0, people - first_cases),
        "ever_infected_by_day_mean": mean(by_day, cases_by_day, first_cases, 1),
        "ever_infected_by_day_change": mean(by_day - by_day[:, [random]], change_by_day, 0, 1),
    }
