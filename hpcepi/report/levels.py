"""Levels of transmission in words, and the threshold to set beside them."""

import math
from dataclasses import replace

import xarray as xr

from hpcepi.errors import InputError
from hpcepi.model.disease import Disease
from hpcepi.model.options import options_of
from hpcepi.model.reproduction import Reproduction
from hpcepi.model.threshold import epidemic_threshold
from hpcepi.report.text import Summary
from hpcepi.store.datasets import plan_of


def level_name(attributes: Summary, beta: float, r0: float) -> str:
    known = [f"{name} = {value:.3g}" for name, value in (("R0", r0), ("beta", beta)) if not math.isnan(value)]
    known += ["parameters that vary"] * bool(options_of(attributes).vary)
    return ", ".join(known) or "the given delays"


def threshold_of(result: xr.Dataset) -> Summary:
    """For a summary, if the network is static and at hand. It takes seconds for a million, so a run does not wait."""
    options, plan = options_of(result.attrs), plan_of(result)
    if not plan or options.temporal or not options.recovers or any("layer_weight" in own for own in options.vary or ()):
        return {}
    try:
        model = Disease.of(replace(options, tick=None))
        model = model if model.law or options.weights_are_chances else replace(model, beta=0.5)
        threshold = epidemic_threshold(Reproduction(plan.network, model))
    except InputError:  # a SciPy law is stored in words alone
        return {}
    return {"r0_threshold": threshold} if threshold else {}


def threshold_text(summary: Summary) -> str:
    if "r0_threshold" not in summary:
        return ""
    return f"The epidemic threshold of this network is an R0 of {summary['r0_threshold']:#.2g}."
