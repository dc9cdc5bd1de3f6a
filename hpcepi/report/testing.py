"""What is said about a run of `testing`."""

import numpy as np
import xarray as xr

from hpcepi.notices import counted
from hpcepi.policy.comparisons import COMPARISONS, compare_policies
from hpcepi.policy.options import Programme
from hpcepi.report.plain import row_order as row_order
from hpcepi.report.text import Summary, table_text, with_error


def with_comparisons(result: xr.Dataset) -> xr.Dataset:
    """A run lacks them if it is unfinished, or was stored without them."""
    if result.attrs["complete"] and "ever_infected_change" in result:
        return result
    runs = result.drop_vars([*COMPARISONS, "other_policy"], errors="ignore").load()
    return runs.merge(compare_policies(runs, result.attrs["input"]["nodes"]), combine_attrs="override")


def mean_and_margin(result: xr.Dataset, name: str) -> tuple[np.ndarray, np.ndarray]:
    return result[name].values, (result[f"{name}_high"] - result[name]).values


def summarise(result: xr.Dataset) -> Summary:
    rows, policies = [], list(result["policy"].values)
    means = with_comparisons(result).drop_dims(["run", "day"]).load()
    for budget in result["tests"].values.tolist():
        for policy in policies:
            own = means.sel(tests=budget, policy=policy)
            found = {
                name: mean_and_margin(own, f"{name}_mean")
                for name in ("ever_infected", "quarantine_days", "tests_used")
            }
            for other in "random", policies[0]:
                found[f"minus_{other}"] = mean_and_margin(own.sel(other_policy=other), "ever_infected_change")
            rows.append(
                {"policy": policy, "tests": budget} | {name: list(map(float, pair)) for name, pair in found.items()}
            )
    return {"policies": rows, "runs": result.sizes["run"]}


def overview(summary: Summary) -> str:
    rules, names = Programme.load(summary["parameters"]), list(summary["policies"][0])[2:]
    rows = [
        [row["policy"], str(row["tests"]), *(with_error(*row[name]) if any(row[name]) else "0" for name in names)]
        for row in summary["policies"]
    ]
    titles = ["policy", "tests a day", *(name.replace("_", " ", 1) for name in names)]
    return (
        f"After {counted(rules.days, 'day')}: means of {counted(summary['runs'], 'run')} with 95% intervals. "
        f"Differences in the number ever infected are paired.\n{table_text([titles, *rows])}"
    )


def answer(summary: Summary) -> str:
    sentences = []
    for budget in Programme.load(summary["parameters"]).tests:
        rows = [row for row in summary["policies"] if row["tests"] == budget]
        best = min(rows, key=lambda row: row["ever_infected"][0])
        change, half = best["minus_random"]
        verdict = f", {-change:.0f} ± {half:.0f} fewer than random testing" if best["policy"] != "random" else ""
        if verdict and not -change > half:
            verdict += ", which could be chance"
        sentences.append(
            f"With {budget} tests a day, {best['policy']} does best: "
            f"{best['ever_infected'][0]:.0f} people are infected{verdict}."
        )
    return " ".join(sentences)
