"""What is said about a run of `testing`."""

import numpy as np
import xarray as xr

from hpcepi.notices import counted
from hpcepi.report.text import Summary, table_text, with_error


def mean_and_interval(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the first axis, and half the width of its 95% interval."""
    from scipy.special import stdtrit

    freedom = len(values) - 1 or np.nan
    return values.mean(axis=0), stdtrit(freedom, 0.975) * values.std(axis=0) / np.sqrt(freedom)


def summarise(result: xr.Dataset) -> Summary:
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
            means = {str(name): list(map(float, mean_and_interval(values))) for name, values in found.items()}
            rows.append({"policy": policy, "tests": budget} | means)
    return {"policies": rows, "runs": result.sizes["run"]}


def overview(summary: Summary) -> str:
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


def answer(summary: Summary) -> str:
    sentences = []
    for budget in summary["parameters"]["tests"]:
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
