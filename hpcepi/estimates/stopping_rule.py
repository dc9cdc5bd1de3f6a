"""How a sampled run grows: to a larger `--samples`, and from one test of `--target-error` to the next.

A plan's layout holds the samples that the run is to reach for now.
"""

import uuid
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpcepi.engines.layout import RunLayout
from hpcepi.estimates.observables.base import Block
from hpcepi.model.options import Sampling
from hpcepi.runtime.job import refuse_differences
from hpcepi.store.plan import Plan, differences

FIRST_TEST = 256  # of a target error; with fewer samples the errors are themselves too uncertain
VERDICT = ("target_met", "warnings", "fit", "poor_fit", "refused")  # the findings that hold only until a run grows
COUNTS = ("samples", "runs")  # the options that say how many samples there are


def first_samples(options: Sampling) -> int:
    return min(options.samples, FIRST_TEST) if options.target_error else options.samples


def next_test(samples: int) -> int:
    """Return the next number of samples at which a target error is tested: 256, 384, 512, 768, 1024, …"""
    step = 1 << max(samples.bit_length() - 2, 0)
    return max(FIRST_TEST, (samples // step + 1) * step)


def carried_on(stored: Plan, request: Plan) -> Plan:
    """Return the stored plan, or a longer one if the request differs only in asking for more samples."""
    had, wanted = (Sampling.load(plan.parameters) for plan in (stored, request))
    longer = wanted.samples > had.samples
    refuse_differences(differences(stored, request, ignoring=COUNTS if longer else ()))
    if not longer:
        return stored
    samples = RunLayout.load(stored.layout).samples if had.target_error else wanted.samples
    return revised(replace(stored, parameters=request.parameters, options=request.options), {"samples": samples})


def after_test(plan: Plan, worst: float, variables: Sequence[str]) -> Plan:
    """Return a plan that notes the verdict or goes on to the next test, given the variables' `worst` relative error."""
    options, samples = Sampling.load(plan.parameters), RunLayout.load(plan.layout).samples
    target, most = options.target_error or 0, options.samples
    met = bool(worst <= target) and samples >= FIRST_TEST
    if samples < most and not (met and next_test(samples - 1) == samples):
        return revised(plan, {"samples": min(next_test(samples), most)})
    variable = " or ".join(variables)
    warning = (
        f"The target error of {target:g} was not met: after {most:,} samples the largest relative error of {variable} "
        f"is {worst:.3g}, and it is tested from {FIRST_TEST} samples on. A larger --samples carries on."
    )
    return revised(plan, {}, {"target_met": met} | ({} if met else {"warnings": [warning]}))


def revised(plan: Plan, layout: dict[str, Any], verdict: dict[str, Any] | None = None) -> Plan:
    """Return the next plan of a run, with these changes to its layout, and this verdict in place of any earlier one."""
    findings = {name: value for name, value in plan.findings.items() if name not in VERDICT} | (verdict or {})
    return replace(plan, layout=plan.layout | layout, findings=findings, identity=uuid.uuid4().hex)


def worst_error(block: Block, results: dict[str, np.ndarray]) -> float:
    """Return the largest relative error of a block's headline variables. An entry that is sure to be 0 has none."""
    worst = 0.0
    for name in block.study.options.headlines:
        means, errors = results[name], results.get(f"{name}_se", 0)
        counted = _is_spreading(block) if name == "mict" else means > 0
        with np.errstate(invalid="ignore", divide="ignore"):
            worst = np.nan_to_num(errors / means, nan=np.inf)[counted].max(initial=worst)
    return worst


def _is_spreading(block: Block) -> np.ndarray:
    """Return whether each source's outbreak has anyone to infect."""
    if block.study.options.may_be_stopped:
        soonest = block.possible.outbreaks.soonest
        return np.asarray((soonest.reach > block.first_case_count) & (soonest.cover > 0))
    (tails, heads), infected = block.study.main.links.arcs(), block.queries[0].infected
    if len(infected):
        return np.array([(np.isin(tails, infected) & ~np.isin(heads, infected)).any()])
    return np.isin(block.sources, tails)
