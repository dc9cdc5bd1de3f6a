"""What is said about a run of `sis`."""

import math
from typing import Any

import numpy as np
import xarray as xr

from hpcepi.policy.options import SisOptions
from hpcepi.report.text import Summary, table_text, with_error


def summarise(result: xr.Dataset) -> Summary:
    small = {
        str(name): array.values.tolist()
        for name, array in result.data_vars.items()
        if not {"node", "step"} & set(array.dims)
    }
    labels = {name: result[name].values.tolist() for name in ("measure", "allocation") if name in result.dims}
    last = [result[name].values[-1].item() for name in ("prevalence", "prevalence_se")]
    return small | labels | {"last_prevalence": last}


def row_order(result: xr.Dataset) -> np.ndarray:
    return np.argsort(-result["time_infected"].values, kind="stable")


def overview(summary: Summary) -> str:
    rules = SisOptions.load(summary["parameters"])
    ratio = rules.beta / rules.recovery
    text = f"The infection ratio is {ratio:.4g}, and the mean-field threshold {summary['threshold']:.4g}"
    if "critical_ratio" in summary:
        text += f"; the simulated critical ratio is {summary['critical_ratio']:.4g}"
    text += "."
    cases: list[tuple[Any, ...]] = [(ratio, *summary["last_prevalence"], summary["correlation"])]
    cases += zip(
        *(summary.get(f"sweep_{name}", []) for name in ("ratio", "prevalence", "prevalence_se", "correlation")),
        strict=True,
    )
    rows = [[f"{tau:.4g}", with_error(mean, error), *(f"{c:.2f}" for c in fits)] for tau, mean, error, fits in cases]
    text += f"\nPrevalence at step {rules.steps} ± one standard error, "
    text += "and each measure's rank correlation with time infected:\n"
    text += table_text([["ratio", "prevalence", *summary["measure"]], *rows])
    if "cost" in summary:
        columns = (summary[name] for name in ("allocation", "cost", "cost_se", "cost_change", "cost_change_se"))
        rows = [[name, with_error(a, b), with_error(c, d)] for name, a, b, c, d in zip(*columns, strict=True)]
        text += "\n\nCases summed over steps, for one recovery budget:\n"
        text += table_text([["shared by", "cost", "minus uniform"], *rows])
    return text


def answer(summary: Summary) -> str:
    rules = SisOptions.load(summary["parameters"])
    fits = [
        (fit, name) for fit, name in zip(summary["correlation"], summary["measure"], strict=True) if not math.isnan(fit)
    ]
    side = "above" if rules.beta / rules.recovery > summary["threshold"] else "below"
    text = f"After {rules.steps} steps, {summary['last_prevalence'][0]:.1%} of people are infected."
    text += f" The infection is {side} its mean-field threshold."
    if fits:
        text += f" {max(fits)[1]} best predicts who is infected most (correlation {max(fits)[0]:.2f})."
    return text
