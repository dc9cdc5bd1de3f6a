"""What `arrival`, `testing` and `sis` print."""

from typing import Any

import numpy as np
import xarray as xr

from hpcepi.notices import counted
from hpcepi.report.text import TOP, table_text, with_error

DISTANCES = {"rw": "random walk", "sp": "shortest path", "mp": "multiple path", "geographic": "geographic"}


def summarise_arrival(result: xr.Dataset) -> dict[str, Any]:
    first = result.isel(source=0)
    columns = {str(name): array.values for name, array in first.data_vars.items() if array.dims == ("target",)}
    order = np.argsort(columns["distance_rw"], kind="stable")[1 : TOP + 1]
    nearest = [
        {"target": result["target"].values[i]} | {name: float(v[i]) for name, v in columns.items()} for i in order
    ]
    fits = {kind: result[f"r2_{kind}"].values for kind in DISTANCES if f"r2_{kind}" in result}
    means = {
        kind: float(values[np.isfinite(values)].mean()) for kind, values in fits.items() if np.isfinite(values).any()
    }
    return {"source": first["source"].item(), "sources": result.sizes["source"], "nearest": nearest, "mean_r2": means}


def arrival_text(summary: dict[str, Any]) -> str:
    rows = [
        [f"{value:.4g}" if isinstance(value, float) else value for value in row.values()] for row in summary["nearest"]
    ]
    text = f"Nearest to {summary['source']}, at delta = {summary['parameters']['delta']:.5g}:\n"
    text += table_text([list(summary["nearest"][0]), *rows]) if rows else "nowhere"
    if summary["mean_r2"]:
        fits = ", ".join(f"{DISTANCES[kind]} {value:.3f}" for kind, value in summary["mean_r2"].items())
        text += f"\n\nMean R² with the simulated arrival, over {counted(summary['sources'], 'source')}: {fits}."
    return text


def mean_and_interval(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the first axis, and half the width of its 95% interval."""
    from scipy.special import stdtrit

    freedom = len(values) - 1 or np.nan
    return values.mean(axis=0), stdtrit(freedom, 0.975) * values.std(axis=0) / np.sqrt(freedom)


def summarise_testing(result: xr.Dataset) -> dict[str, Any]:
    rows, policies = [], list(result["policy"].values)
    for budget in result["tests"].values.tolist():
        own = result[["ever_infected", "quarantine_days", "tests_used"]].sel(tests=budget).load()
        ever = own["ever_infected"]
        for policy in policies:
            found = {name: array.sel(policy=policy).values for name, array in own.data_vars.items()}
            found |= {
                f"minus_{other}": (ever.sel(policy=policy) - ever.sel(policy=other)).values
                for other in ("random", policies[0])
            }
            rows.append(
                {"policy": policy, "tests": budget}
                | {str(name): list(map(float, mean_and_interval(v))) for name, v in found.items()}
            )
    return {"policies": rows, "runs": result.sizes["run"]}


def testing_text(summary: dict[str, Any]) -> str:
    rules, names = summary["parameters"], list(summary["policies"][0])[2:]
    rows = [
        [row["policy"], str(row["tests"]), *(with_error(*row[name]) if any(row[name]) else "0" for name in names)]
        for row in summary["policies"]
    ]
    titles = ["policy", "tests a day", *(name.replace("_", " ", 1) for name in names)]
    return (
        f"After {counted(rules['days'], 'day')}: means of {counted(summary['runs'], 'run')} with 95% intervals. "
        f"Differences in the number ever infected are paired.\n{table_text([titles, *rows])}"
    )


def summarise_sis(result: xr.Dataset) -> dict[str, Any]:
    small = {
        str(name): array.values.tolist()
        for name, array in result.data_vars.items()
        if not {"node", "step"} & set(array.dims)
    }
    labels = {name: result[name].values.tolist() for name in ("measure", "allocation") if name in result.dims}
    return (
        small
        | labels
        | {"last_prevalence": [result[name].values[-1].item() for name in ("prevalence", "prevalence_se")]}
    )


def sis_text(summary: dict[str, Any]) -> str:
    rules = summary["parameters"]
    ratio = rules["beta"] / rules["recovery"]
    text = f"The infection ratio is {ratio:.4g}, and the mean-field threshold {summary['threshold']:.4g}"
    text += (
        f"; the simulated critical ratio is {summary['critical_ratio']:.4g}." if "critical_ratio" in summary else "."
    )
    cases = [(ratio, *summary["last_prevalence"], summary["correlation"])]
    cases += zip(
        *(summary.get(f"sweep_{name}", []) for name in ("ratio", "prevalence", "prevalence_se", "correlation")),
        strict=True,
    )
    rows = [[f"{tau:.4g}", with_error(mean, error), *(f"{c:.2f}" for c in fits)] for tau, mean, error, fits in cases]
    text += f"\nPrevalence at step {rules['steps']} ± one standard error, "
    text += "and each measure's rank correlation with time infected:\n"
    text += table_text([["ratio", "prevalence", *summary["measure"]], *rows])
    if "cost" in summary:
        columns = (summary[name] for name in ("allocation", "cost", "cost_se", "cost_change", "cost_change_se"))
        rows = [[name, with_error(a, b), with_error(c, d)] for name, a, b, c, d in zip(*columns, strict=True)]
        text += "\n\nCases summed over steps, for one recovery budget:\n"
        text += table_text([["shared by", "cost", "minus uniform"], *rows])
    return text
