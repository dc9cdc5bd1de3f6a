"""What is said about parameters that vary, in a run of `outbreak`."""

from itertools import compress

import numpy as np
import xarray as xr

from hpcepi.estimates.observables.decision import VARIABLES
from hpcepi.model.options import options_of
from hpcepi.report.common.headings import PERCENT, Heading, parameter_heading
from hpcepi.report.common.text import Number, Summary, Table, listed, mean_text, number, percent, quantile_range

NEARLY_SURE = 0.99
LEAST_WORTH = 0.002  # a parameter is not worth a study if knowing it saves a smaller share of the best policy's cases
CLEAR_OF_NOISE = 3  # a parameter is named only if it matters by this many standard errors
TIED_WITHIN = 2  # two parameters are tied if they differ by fewer standard errors than this


def summarise(result: xr.Dataset) -> Summary:
    if "p_best" not in result:
        return {}
    names = (name for name in ("scenario", "parameter", *VARIABLES) if name in result)
    return {"uncertainty": {name: result[name].values.tolist() for name in names}}


def _most_important(summary: Summary, variable: str, least: float = 0) -> list[str]:
    """Return the parameters whose value of this variable is clear of noise, and that no other clearly beats.

    The list is empty for an older stored run that lacks the variable's errors.
    """
    uncertainty = summary["uncertainty"]
    values, errors = np.array(uncertainty[variable]), np.array(uncertainty.get(f"{variable}_se", np.inf))
    is_clear = values > np.maximum(CLEAR_OF_NOISE * errors, least)
    if not is_clear.any():
        return []
    top = np.argmax(np.where(is_clear, values, 0))
    is_top = is_clear & (values[top] - values <= TIED_WITHIN * np.hypot(errors, errors[top]))
    return [parameter_heading(summary, name).words for name in compress(uncertainty["parameter"], is_top)]


def range_sentence(summary: Summary) -> str:
    """Return a sentence on the range of mean cases that the parameters allow, for a run with no policy."""
    if not (uncertainty := summary.get("uncertainty")):
        return ""
    low, *_, high = map(mean_text, uncertainty["cases_range"][0])
    names = _most_important(summary, "variance_share")
    measuring = f", and measuring {listed(names, 'or')} would narrow that most" if names else ""
    return f"The parameters allow a mean of {low} to {high}{measuring}."


def choice_sentence(summary: Summary, policy: str) -> str:
    """Return a sentence on how surely a policy is best, and on which parameter is most worth measuring."""
    if not (uncertainty := summary.get("uncertainty")):
        return ""
    scenarios, p_best = uncertainty["scenario"], uncertainty["p_best"]
    best = scenarios.index(policy)
    low, *_, high = map(mean_text, uncertainty["cases_range"][best])
    chance = f"over {NEARLY_SURE:.0%}" if p_best[best] > NEARLY_SURE else percent(p_best[best])
    text = f"Over the uncertain parameters it leaves {low} to {high} cases, and its chance of being best is {chance}"
    if (likeliest := int(np.argmax(p_best))) != best:
        text += f', against {percent(p_best[likeliest])} for "{scenarios[likeliest]}"'
    names = _most_important(summary, "worth_measuring", LEAST_WORTH * uncertainty["cases_range"][best][2])
    if not names:
        return f"{text}; these samples do not show that knowing any one of them would change the choice."
    return f"{text}; the one most worth measuring is {listed(names, 'or')}."


def _cell(uncertainty: Summary, variable: str, place: int, factor: float, style: str) -> Number:
    """Return the cell of one parameter's value of a variable, with its error if the run has that."""
    value, errors = uncertainty[variable][place] * factor, uncertainty.get(f"{variable}_se")
    return number(value, errors[place] * factor) if errors else number(value, style=style)


def tables(summary: Summary) -> list[Table]:
    return [_scenarios_table(summary["uncertainty"]), _parameters_table(summary)] if "uncertainty" in summary else []


def _scenarios_table(uncertainty: Summary) -> Table:
    chance, columns = Heading("chance of being best", PERCENT), ["Scenario", "Mean cases"]
    if len(uncertainty["scenario"]) > 1:
        columns += ["Change (cases)", chance.text]
    names = "scenario", "cases_range", "cases_change_range", "p_best", "p_best_se"
    rows = [
        [scenario, quantile_range(cases), quantile_range(change), chance.cell(p_best, error)][: len(columns)]
        for scenario, cases, change, p_best, error in zip(*(uncertainty[name] for name in names), strict=True)
    ]
    note = "Ranges hold 95% of the parameters' draws. They leave out sampling error, and chance within an outbreak."
    return Table("What the parameters allow", columns, rows, note)


def _parameters_table(summary: Summary) -> Table:
    uncertainty, rows = summary["uncertainty"], []
    has_policies = len(uncertainty["scenario"]) > 1
    share = f"Share of the variance of the {'best gain' if has_policies else 'mean'} (%)"
    columns = [
        "Parameter",
        "Distribution",
        "95% of it",
        share,
        *(["Cases saved by knowing it"] if has_policies else []),
    ]
    for place, (name, prior) in enumerate(options_of(summary).vary.items()):
        heading = parameter_heading(summary, name)
        values = quantile_range(np.array(uncertainty["parameter_range"][place]) / heading.unit.size)
        variance_share = _cell(uncertainty, "variance_share", place, 100, ".0f")
        cases_saved = _cell(uncertainty, "worth_measuring", place, 1, ".2f")
        rows.append([heading.text, prior, values, variance_share, cases_saved][: len(columns)])
    return Table("The parameters that vary", columns, rows)
