"""The variables of a fit."""

import math
from collections.abc import Iterable

import numpy as np

from hpcepi.analyses.fit.observations.base import fit_tables
from hpcepi.analyses.fit.options import FitOptions
from hpcepi.analyses.fit.sequential import Simulations
from hpcepi.estimates.pooled import QUANTILES
from hpcepi.model.varying.names import variable_name
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Schema, Variable, label_array

PIECE_BYTES = 2**22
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
    options = FitOptions.load(plan.parameters)
    variables = {
        variable_name(name): Variable(("draw",), f"a draw of {name} from the posterior") for name in options.vary
    }
    coordinates = {
        "draw": np.arange(options.draw_count),
        "quantile": np.array(QUANTILES),
        "summary": label_array(plan.findings["summaries"]),
    }
    times = fit_tables(plan).times
    if not len(times):
        return Schema(coordinates, variables | SUMMARIES)
    coordinates["time"], along = times, {}
    if first := plan.findings.get("first_date"):
        dates = np.datetime64(first) + np.rint(times * 86_400).astype("m8[s]")
        unit = "D" if (dates == dates.astype("M8[D]")).all() else "s"
        coordinates["date"], along = label_array(np.datetime_as_string(dates, unit)), {"date": "time"}  # type: ignore[call-overload]
    return Schema(coordinates, variables | CURVES | SUMMARIES, along)


def observed_results(plan: Plan) -> dict[str, np.ndarray]:
    """Return the variables that hold the data."""
    tables = fit_tables(plan)
    results = {"summary_observed": tables.summaries}
    if len(tables.cases):
        results["observed"] = np.pad(tables.cases, (0, len(tables.times) - len(tables.cases)), constant_values=np.nan)
    return results


def matched_results(plan: Plan, values: np.ndarray, chosen: Simulations) -> dict[str, np.ndarray]:
    """Return the posterior, and the summaries of the outbreaks that it came from."""
    results = dict(zip(map(variable_name, FitOptions.load(plan.parameters).vary), values.T, strict=True))
    return results | {"summary_fitted": _quantiles(chosen.summaries(fit_tables(plan).summaries))}


def curve_bytes(plan: Plan) -> int:
    """Return the bytes that the cases in each interval take, for every draw."""
    return 4 * FitOptions.load(plan.parameters).draw_count * len(fit_tables(plan).times)


def curve_results(plan: Plan, curves: Iterable[np.ndarray]) -> dict[str, np.ndarray]:
    """Return the forecast from the curves of successive draws, which are held once and worked on in small pieces."""
    options, tables = FitOptions.load(plan.parameters), fit_tables(plan)
    past, length = len(tables.cases), len(tables.times)
    seen, filled = np.zeros((options.draw_count, length), np.int32), 0
    for part in curves:
        seen[filled : filled + len(part), length - part.shape[1] :] = part
        filled += len(part)
    pieces = math.ceil(seen.nbytes / PIECE_BYTES)
    if options.immunity is None:
        for curves_of_some in np.array_split(seen, pieces):
            scale_to_people_left(curves_of_some, tables.cases, len(plan.network))
    return {
        "forecast": np.hstack([_quantiles(times) for times in np.array_split(seen, min(pieces, length), axis=1)]),
        "cases_to_come": seen[:, past:].sum(axis=1),
    }


def scale_to_people_left(curves: np.ndarray, observed: np.ndarray, people: int) -> None:
    """Make the later cases in `curves` (draw, interval) the same share of the people who are really left.

    An outbreak that matched may have left more people than the real one has, or fewer.
    """
    future = curves[:, len(observed) :]
    simulated_left = people - curves[:, : len(observed)] @ ~np.isnan(observed)
    ratios = (people - np.nansum(observed)) / np.maximum(simulated_left, 1)
    future[:] = np.diff(np.rint(future.cumsum(axis=1) * ratios[:, None]), prepend=0)


def without_posterior(plan: Plan, results: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return what a refused fit gives: the data, and the nearest outbreaks for as long as the data last."""
    kept = {name: results[name] for name in (*SUMMARIES, "observed") if name in results}
    if "forecast" in results:
        tables = fit_tables(plan)
        is_past = np.arange(len(tables.times)) < len(tables.cases)
        kept["forecast"] = np.where(is_past, results["forecast"], np.nan)
    return kept


def _quantiles(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.quantile(values, QUANTILES, axis=0, method="inverted_cdf"), float)
