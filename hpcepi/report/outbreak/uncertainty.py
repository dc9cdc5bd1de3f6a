"""What is said about parameters that vary, in a run of `outbreak`."""

from itertools import compress
from typing import Any

import numpy as np
import xarray as xr

from hpcepi.estimates.observables.decision import VARIABLES
from hpcepi.model.options import options_of
from hpcepi.report.common.headings import Heading, Unit, time_unit
from hpcepi.report.common.text import Number, Summary, Table, listed, mean_text, number, percent

NEARLY_SURE = 0.99
LEAST_WORTH = 0.002  # of the best policy's cases. Less is not worth a study.
CLEAR_OF_NOISE = 3  # standard errors, by which a parameter must matter to be named
TIED_WITHIN = 2  # standard errors of a difference


def parameter_heading(attributes: Summary, name: str) -> Heading:
    unit = time_unit(attributes, float("inf")) if name in attributes["varied_times"] else Unit("")
    return _Verbatim({"r0": "R0"}.get(name, name), unit)


class _Verbatim(Heading):
    @property
    def text(self) -> str:
        return self.words + (f" ({self.unit.name})" if self.unit.name else "")


def span(quantiles: Any, style: str = ".3g") -> Number:
    """From the first to the last."""
    low, high = (
        format(own + 0.0, style) if abs(own) < 1000 else f"{own:,.0f}" for own in (quantiles[0], quantiles[-1])
    )
    return Number(low if low == high else f"{low} to {high}", quantiles[0])


def summarise(result: xr.Dataset) -> Summary:
    if "p_best" not in result:
        return {}
    names = (name for name in ("scenario", "parameter", *VARIABLES) if name in result)
    return {"uncertainty": {name: result[name].values.tolist() for name in names}}


def _leading_parameters(summary: Summary, variable: str, least: float = 0) -> list[str]:
    """Those whose value of this variable is clear of noise, and that no other beats by more than noise.

    A stored run that has no errors for it names none.
    """
    uncertainty = summary["uncertainty"]
    values, errors = np.array(uncertainty[variable]), np.array(uncertainty.get(f"{variable}_se", np.inf))
    is_clear = values > np.maximum(CLEAR_OF_NOISE * errors, least)
    if not is_clear.any():
        return []
    top = np.argmax(values * is_clear)
    is_leading = is_clear & (values[top] - values <= TIED_WITHIN * np.hypot(errors, errors[top]))
    return [parameter_heading(summary, name).words for name in compress(uncertainty["parameter"], is_leading)]


def range_sentence(summary: Summary) -> str:
    """For a run with no policy."""
    if not (found := summary.get("uncertainty")):
        return ""
    low, *_, high = map(mean_text, found["cases_range"][0])
    names = _leading_parameters(summary, "variance_share")
    measuring = f", and measuring {listed(names, 'or')} would narrow that most" if names else ""
    return f"The parameters allow a mean of {low} to {high}{measuring}."


def choice_sentence(summary: Summary, policy: str) -> str:
    if not (found := summary.get("uncertainty")):
        return ""
    best = found["scenario"].index(policy)
    low, *_, high = map(mean_text, found["cases_range"][best])
    chance = f"over {NEARLY_SURE:.0%}" if found["p_best"][best] > NEARLY_SURE else percent(found["p_best"][best])
    said = f"Over the uncertain parameters it leaves {low} to {high} cases, and its chance of being best is {chance}"
    if (likeliest := int(np.argmax(found["p_best"]))) != best:
        said += f', against {percent(found["p_best"][likeliest])} for "{found["scenario"][likeliest]}"'
    names = _leading_parameters(summary, "worth_measuring", LEAST_WORTH * found["cases_range"][best][2])
    if not names:
        return f"{said}; these samples do not show that knowing any one of them would change the choice."
    return f"{said}; the one most worth measuring is {listed(names, 'or')}."


def _cell(uncertainty: Summary, variable: str, place: int, factor: float, style: str) -> Number:
    """With its error, if the run has one."""
    value, errors = uncertainty[variable][place] * factor, uncertainty.get(f"{variable}_se")
    return number(value, errors[place] * factor) if errors else number(value, style=style)


def tables(summary: Summary) -> list[Table]:
    if not (found := summary.get("uncertainty")):
        return []
    chance, is_compared = Heading("chance of being best", Unit("%", 0.01)), len(found["scenario"]) > 1
    by_scenario = zip(
        *(found[name] for name in ("scenario", "cases_range", "cases_change_range", "p_best", "p_best_se")), strict=True
    )
    rows = [[name, span(cases), span(change), chance.cell(*best)] for name, cases, change, *best in by_scenario]
    columns = ["Scenario", "Mean cases", "Change (cases)", chance.text][: None if is_compared else 2]
    note = "Ranges hold 95% of the parameters' draws. They leave out sampling error, and chance within an outbreak."
    allowed = Table("What the parameters allow", columns, [row[: len(columns)] for row in rows], note)

    rows = []
    for place, (name, law) in enumerate(options_of(summary).vary.items()):
        heading = parameter_heading(summary, name)
        values = np.array(found["parameter_range"][place]) / heading.unit.length
        worth = _cell(found, "variance_share", place, 100, ".0f"), _cell(found, "worth_measuring", place, 1, ".2f")
        rows.append([heading.text, law, span(values), *worth[: 1 + is_compared]])
    share = f"Share of the variance of the {'best gain' if is_compared else 'mean'} (%)"
    columns = ["Parameter", "Law", "95% of it", share, *["Cases saved by knowing it"] * is_compared]
    return [allowed, Table("The parameters that vary", columns, rows)]
