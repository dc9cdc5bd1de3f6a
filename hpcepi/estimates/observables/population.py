"""What happens to the population in each scenario, at each level."""

import numpy as np

from hpcepi.engines.choose import pooled_engine
from hpcepi.estimates.errors import Mean
from hpcepi.estimates.observables.base import Observable, Results
from hpcepi.estimates.observables.blocks import Block
from hpcepi.estimates.pooled import QUANTILES, ScenarioTotals, scenario_totals, side_by_side
from hpcepi.store.schema import Variable, Variables, label_array, with_errors

BY_SCENARIO = ("scenario", "level")
LEVELS = {
    "beta": Variable(("level",), "the probability of transmission in a step or a record, before any change"),
    "r0": Variable(("level",), "R0, before any change"),
}
EXPOSURE_SCALE = {"exposure_scale": Variable(("level",), "the factor on every exposure that gives this R0")}
CURVE_INTERVAL = {"curve_interval": Variable(("level",), "the interval in which this level's new cases are counted")}
P_ONGOING = Variable(BY_SCENARIO, "probability that an outbreak is still going when counting stops")
ONGOING = with_errors({"p_ongoing": P_ONGOING})
OUTCOMES: Variables = {
    **with_errors(
        {
            "cases": Variable(BY_SCENARIO, "mean number infected, the first cases included"),
            "p_major": Variable(BY_SCENARIO, "probability of a major outbreak"),
            "cases_major": Variable(BY_SCENARIO, "mean number infected in a major outbreak"),
            "cases_change": Variable(BY_SCENARIO, "mean paired difference from the baseline's cases"),
            "p_major_change": Variable(BY_SCENARIO, "paired difference from the baseline's p_major"),
            "peak": Variable(BY_SCENARIO, "mean of a major outbreak's most new cases in one interval"),
            "peak_time": Variable(
                BY_SCENARIO, "mean start of the first interval in which a major outbreak has its peak"
            ),
            "duration": Variable(BY_SCENARIO, "mean time of a major outbreak's last infection"),
            "cases_distribution": Variable((*BY_SCENARIO, "size"), "probability that this many are infected"),
            "risk": Variable((*BY_SCENARIO, "node"), "probability that this person is infected"),
        }
    ),
    "incidence": Variable(
        (*BY_SCENARIO, "quantile", "time"), "new cases in the interval from this time, in major outbreaks"
    ),
    "incidence_mean": Variable(
        (*BY_SCENARIO, "time"), "mean new cases in the interval from this time, in major outbreaks"
    ),
}
BEYOND_BEST = with_errors(
    {
        "cases_beyond_best": Variable(
            BY_SCENARIO, "mean paired difference from the best policy, in the targets' cases or in all"
        )
    }
)
OF_TARGETS = with_errors(
    {
        "target_cases": Variable(BY_SCENARIO, "mean number infected among the targets"),
        "target_cases_change": Variable(BY_SCENARIO, "mean paired difference from the baseline's target_cases"),
    }
)
BY_GROUP = with_errors(
    {
        "group_cases": Variable((*BY_SCENARIO, "group"), "mean number infected in this group"),
        "transmissions": Variable(
            (*BY_SCENARIO, "source_group", "target_group"), "mean number infected between these groups"
        ),
    }
)
BY_LAYER = with_errors({"layer_cases": Variable((*BY_SCENARIO, "layer"), "mean number infected in this layer")})
COSTS = with_errors(
    {
        "detected": Variable(BY_SCENARIO, "mean number of cases detected, false positives included"),
        "tests_used": Variable(BY_SCENARIO, "mean number of tests"),
        "time_confined": Variable(BY_SCENARIO, "mean time spent confined, added over people"),
    }
)
COSTS_BY_GROUP = with_errors(
    {
        "group_tests_used": Variable((*BY_SCENARIO, "group"), "mean number of tests in this group"),
        "group_time_confined": Variable((*BY_SCENARIO, "group"), "mean time spent confined, added over this group"),
    }
)
PREVALENCE = {
    "prevalence": Variable(
        (*BY_SCENARIO, "quantile", "time"), "people who are latent or infectious at this time, in major outbreaks"
    )
}


class Levels(Observable):
    """What describes each level. None of it is sampled."""

    def _values(self) -> dict[str, np.ndarray]:
        beta, factor, r0 = self.study.level_tables
        found = {"beta": beta, "r0": r0}
        if self.options.r0 and np.isnan(beta).all() and not np.isnan(factor).any():
            found["exposure_scale"] = factor
        if len(set(self.layout.intervals)) > 1:
            found["curve_interval"] = np.array(self.layout.intervals)
        return found

    def variables(self) -> Variables:
        return {name: (LEVELS | EXPOSURE_SCALE | CURVE_INTERVAL)[name] for name in self._values()}

    def coordinates(self) -> dict[str, np.ndarray]:
        return {"level": np.array(self.options.r0s or self.options.betas or [1.0])}

    def finalise(self, *blocks: Block) -> Results:
        return {name: values[blocks[0].sources] for name, values in self._values().items()}


class Population(Observable):
    """The kernel itself tallies these."""

    needs_times = True

    def variables(self) -> Variables:
        ongoing = ONGOING if self.options.may_be_stopped else {}
        has_groups = self.options.groups is not None
        engine = pooled_engine(self.study, self.layout)
        costs = COSTS | (COSTS_BY_GROUP if has_groups else {}) if engine.has_costs else {}
        followed = (PREVALENCE if engine.has_prevalence else {}) | costs
        asked = (BY_GROUP, has_groups), (BY_LAYER, self.study.layers), (OF_TARGETS, self.study.has_targets)
        more = {name: own for variables, is_asked in asked if is_asked for name, own in variables.items()}
        return OUTCOMES | ongoing | more | followed | (BEYOND_BEST if self.study.scenarios > 2 else {})

    def _times(self) -> list[np.ndarray]:
        """The starts of each level's intervals."""
        return [np.arange(bins) * own for own, bins in zip(self.layout.intervals, self.layout.bins, strict=True)]

    def coordinates(self) -> dict[str, np.ndarray]:
        labels, (groups, _) = self.study.contacts.labels, self.study.groups
        return {
            "scenario": label_array(list(self.options.scenarios)),
            "size": np.arange(len(labels) + 1),
            "node": label_array(labels),
            "quantile": np.array(QUANTILES),
            "time": np.unique(np.concatenate(self._times())),
            **dict.fromkeys(("group", "source_group", "target_group") if groups else (), label_array(groups)),
            **({"layer": label_array(self.study.layers)} if self.study.layers else {}),
        }

    def finalise(self, *blocks: Block) -> Results:
        (block,), times = blocks, self._times()
        scenarios, all_times = scenario_totals(block, self.layout), np.unique(np.concatenate(times))
        own_times = np.searchsorted(all_times, times[block.sources.item()])

        def curves(heights: list[np.ndarray]) -> np.ndarray:
            found = np.full((len(scenarios), 1, len(QUANTILES), len(all_times)), np.nan)
            found[..., own_times] = [[own.curves(counts)] for own, counts in zip(scenarios, heights, strict=True)]
            return found

        results: Results = {"incidence": curves([own.totals.incidence for own in scenarios])}
        means = np.full((len(scenarios), 1, len(all_times)), np.nan)
        means[..., own_times] = [[own.mean_curve()] for own in scenarios]
        results |= {"incidence_mean": means} | _of_headline([own.targeted or own for own in scenarios])
        engine = pooled_engine(self.study, self.layout)
        if engine.has_prevalence:
            results["prevalence"] = curves([own.totals.prevalence for own in scenarios])
        if engine.has_costs:
            results |= side_by_side([own.costs() for own in scenarios])
        if self.study.layers:
            are_open = map(self.study.open_layers, range(len(scenarios)))
            results |= side_by_side([{"layer_cases": own.layer_cases(next(are_open))} for own in scenarios])
        return results | side_by_side([own.means() | own.changes(scenarios[0]) for own in scenarios])


def _of_headline(scenarios: list[ScenarioTotals]) -> dict[str, Mean]:
    best = min(scenarios[1:] or scenarios, key=lambda own: int(own.totals.cases.sum()))
    return side_by_side(
        [
            {
                "target_cases": own.sizes()["cases"],
                "target_cases_change": own.changes(scenarios[0])["cases_change"],
                "cases_beyond_best": own.changes(best)["cases_change"],
            }
            for own in scenarios
        ]
    )
