"""The variables of a fit."""

import numpy as np

from hpcepi.analyses.fit.sequential import Simulations
from hpcepi.estimates.pooled import QUANTILES
from hpcepi.model.varying.names import variable_name
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Schema, Variable, label_array

SUMMARIES = {
    "summary_observed": Variable(("summary",), "the data's value of a number by which outbreaks were matched"),
    "summary_fitted": Variable(("quantile", "summary"), "its value in the outbreaks that matched"),
}
CURVES = {
    "forecast": Variable(("quantile", "time"), "new cases seen in the interval from this time, in those outbreaks"),
    "observed": Variable(("time",), "new cases that were observed in the interval from this time"),
    "cases_to_come": Variable(("draw",), "cases seen after the data end, up to the end of the forecast"),
}


def schema_of(plan: Plan) -> Schema:
    variables = {
        variable_name(name): Variable(("draw",), f"a draw of {name} from the posterior")
        for name in plan.parameters["vary"]
    }
    coordinates = {
        "draw": np.arange(plan.parameters["draws"]),
        "quantile": np.array(QUANTILES),
        "summary": label_array(plan.findings["summaries"]),
    }
    if (times := plan.tables.get("fit.times")) is None:
        return Schema(coordinates, variables | SUMMARIES)
    coordinates["time"], along = times, {}
    if first := plan.findings.get("first_date"):
        dates = np.datetime64(first) + np.rint(times * 86_400).astype("m8[s]")
        unit = "D" if (dates == dates.astype("M8[D]")).all() else "s"
        coordinates["date"], along = label_array(np.datetime_as_string(dates, unit)), {"date": "time"}  # type: ignore[call-overload]
    return Schema(coordinates, variables | CURVES | SUMMARIES, along)


def results_of(plan: Plan, values: np.ndarray, chosen: Simulations, curves: list[np.ndarray]) -> dict[str, np.ndarray]:
    observed = plan.tables["fit.summaries"]
    found = dict(zip(map(variable_name, plan.parameters["vary"]), values.T, strict=True))
    found |= {
        "summary_observed": observed,
        "summary_fitted": _quantiles(((chosen.gaps + np.sqrt(observed)) ** 2).round(6)),
    }
    if not curves:
        return found
    cases, length, seen = plan.tables["fit.cases"], len(plan.tables["fit.times"]), np.concatenate(curves)
    seen = np.pad(seen, ((0, 0), (length - seen.shape[1], 0)))
    if plan.parameters["immunity"] is None:  # an outbreak that matched may have left more people than the real one has
        so_far = np.minimum(seen[:, len(cases) :].cumsum(axis=1), len(plan.network) - observed[0])
        seen[:, len(cases) :] = np.diff(so_far, prepend=0)
    return found | {
        "forecast": _quantiles(seen),
        "observed": np.pad(cases, (0, length - len(cases)), constant_values=np.nan),
        "cases_to_come": seen[:, len(cases) :].sum(axis=1),
    }


def _quantiles(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.quantile(values, QUANTILES, axis=0, method="inverted_cdf"), float)
