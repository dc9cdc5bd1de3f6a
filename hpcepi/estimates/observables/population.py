"""What happens to the population in each scenario, at each level."""

import numpy as np

from hpcepi.engines.choose import pooled_engine
from hpcepi.estimates.errors import Mean
from hpcepi.estimates.observables.base import Block, Observable, Results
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
ONGOING = {"p_ongoing": P_ONGOING}
OUTCOMES = {
    "cases": Variable(BY_SCENARIO, "mean number infected, the first cases included"),
    "p_major": Variable(BY_SCENARIO, "probability of a major outbreak"),
    "cases_major": Variable(BY_SCENARIO, "mean number infected in a major outbreak"),
    "cases_change": Variable(BY_SCENARIO, "mean paired difference from the baseline's cases"),
    "p_major_change": Variable(BY_SCENARIO, "paired difference from the baseline's p_major"),
    "peak": Variable(BY_SCENARIO, "mean of a major outbreak's most new cases in one interval"),
    "peak_time": Variable(BY_SCENARIO, "mean start of the first interval in which a major outbreak has its peak"),
    "duration": Variable(BY_SCENARIO, "mean time of a major outbreak's last infection"),
    "cases_distribution": Variable((*BY_SCENARIO, "size"), "probability that this many are infected"),
    "risk": Variable((*BY_SCENARIO, "node"), "probability that this person is infected"),
}
INCIDENCE = {
    "incidence": Variable(
        (*BY_SCENARIO, "quantile", "time"), "new cases in the interval from this time, in major outbreaks"
    ),
    "incidence_mean": Variable(
        (*BY_SCENARIO, "time"), "mean new cases in the interval from this time, in major outbreaks"
    ),
}
BEYOND_BEST = {
    "cases_beyond_best": Variable(
        BY_SCENARIO, "mean paired difference from the best policy, in the targets' cases or in all"
    )
}
OF_TARGETS = {
    "target_cases": Variable(BY_SCENARIO, "mean number infected among the targets"),
    "target_cases_change": Variable(BY_SCENARIO, "mean paired difference from the baseline's target_cases"),
}
BY_GROUP = {
    "group_cases": Variable((*BY_SCENARIO, "group"), "mean number infected in this group"),
    "transmissions": Variable(
        (*BY_SCENARIO, "source_group", "target_group"), "mean number infected between these groups"
    ),
}
BY_LAYER = {"layer_cases": Variable((*BY_SCENARIO, "layer"), "mean number infected in this layer")}
COSTS = {
    "detected": Variable(BY_SCENARIO, "mean number of cases detected, false positives included"),
    "tests_used": Variable(BY_SCENARIO, "mean number of tests"),
    "time_confined": Variable(BY_SCENARIO, "mean time spent confined, added over people"),
}
COSTS_BY_GROUP = {
    "group_tests_used": Variable((*BY_SCENARIO, "group"), "mean number of tests in this group"),
    "group_time_confined": Variable((*BY_SCENARIO, "group"), "mean time spent confined, added over this group"),
}
PREVALENCE = {
    "prevalence": Variable(
        (*BY_SCENARIO, "quantile", "time"), "people who are latent or infectious at this time, in major outbreaks"
    )
}


class Levels(Observable):
    """The beta and R0 of each level of transmission. None of this is sampled."""

    def _values(self) -> dict[str, np.ndarray]:
        beta, factor, r0 = self.study.level_tables
        values = {"beta": beta, "r0": r0}
        if self.options.r0 and np.isnan(beta).all() and not np.isnan(factor).any():
            values["exposure_scale"] = factor
        if len(set(self.layout.intervals)) > 1:
            values["curve_interval"] = np.array(self.layout.intervals)
        return values

    def variables(self) -> Variables:
        return {name: (LEVELS | EXPOSURE_SCALE | CURVE_INTERVAL)[name] for name in self._values()}

    def coordinates(self) -> dict[str, np.ndarray]:
        return {"level": np.array(self.options.r0s or self.options.betas or [1.0])}

    def finalise(self, block: Block) -> Results:
        return {name: values[block.sources] for name, values in self._values().items()}


class Population(Observable):
    """The sizes, curves, risks and costs of pooled outbreaks. The engine tallies them."""

    needs_times = True

    def variables(self) -> Variables:
        engine, has_groups = pooled_engine(self.study, self.layout), self.options.groups is not None
        sets = (
            (with_errors(OUTCOMES) | INCIDENCE, True),
            (with_errors(ONGOING), self.options.may_be_stopped),
            (with_errors(BY_GROUP), has_groups),
            (with_errors(BY_LAYER), self.study.layers),
            (with_errors(OF_TARGETS), self.study.has_targets),
            (PREVALENCE, engine.has_prevalence),
            (with_errors(COSTS), engine.has_costs),
            (with_errors(COSTS_BY_GROUP), engine.has_costs and has_groups),
            (with_errors(BEYOND_BEST), self.study.scenarios > 2),
        )
        return {name: variable for variables, is_wanted in sets if is_wanted for name, variable in variables.items()}

    def _times(self) -> list[np.ndarray]:
        """Return the starts of each level's intervals."""
        return [np.arange(bins) * step for step, bins in zip(self.layout.intervals, self.layout.bins, strict=True)]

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

    def finalise(self, block: Block) -> Results:
        engine, times = pooled_engine(self.study, self.layout), self._times()
        scenarios, all_times = scenario_totals(block, self.layout), np.unique(np.concatenate(times))
        places = np.searchsorted(all_times, times[block.sources.item()])

        def on_all_times(curves: list[np.ndarray]) -> np.ndarray:
            """Stack the scenarios' curves, with NaN at the times that only other levels have."""
            stacked = np.full((len(scenarios), 1, *curves[0].shape[:-1], len(all_times)), np.nan)
            stacked[..., places] = np.array(curves)[:, None]
            return stacked

        results: Results = {
            "incidence": on_all_times([scenario.curves(scenario.totals.incidence) for scenario in scenarios]),
            "incidence_mean": on_all_times([scenario.mean_curve() for scenario in scenarios]),
        }
        if engine.has_prevalence:
            results["prevalence"] = on_all_times(
                [scenario.curves(scenario.totals.prevalence) for scenario in scenarios]
            )
        means = [scenario.means() | scenario.changes(scenarios[0]) for scenario in scenarios]
        for number, scenario in enumerate(scenarios):
            if engine.has_costs:
                means[number] |= scenario.costs()
            if self.study.layers:
                means[number]["layer_cases"] = scenario.layer_cases(self.study.open_layers(number))
        return results | side_by_side(means) | _headline_means([each.targeted or each for each in scenarios])


def _headline_means(scenarios: list[ScenarioTotals]) -> dict[str, Mean]:
    """Return the means of the cases that policies are ranked by: those of the targets, if there are any."""
    best = min(scenarios[1:] or scenarios, key=lambda scenario: int(scenario.totals.cases.sum()))
    return side_by_side(
        [
            {
                "target_cases": scenario.sizes()["cases"],
                "target_cases_change": scenario.changes(scenarios[0])["cases_change"],
                "cases_beyond_best": scenario.changes(best)["cases_change"],
            }
            for scenario in scenarios
        ]
    )
