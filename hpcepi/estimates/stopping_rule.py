"""How a sampled run grows: to a larger `--samples`, and from one test of `--target-error` to the next.

A plan's layout holds the samples that the run is to reach for now.
"""

import uuid
from dataclasses import replace
from typing import Any

import numpy as np
from xarray import Dataset

from hpcepi.model.options import Repetition
from hpcepi.runtime.job import Estimate, refuse_differences
from hpcepi.store.plan import FORMAT_VERSION, Plan, differences

FIRST_TEST = 256  # of a target error; with fewer samples the errors are themselves too uncertain
VERDICT = ("target_met", "warnings")  # among a plan's findings


def first_samples(options: Repetition) -> int:
    return min(options.samples, FIRST_TEST) if options.target_error else options.samples


def next_test(samples: int) -> int:
    """The next number of samples at which a target error is tested: 256, 384, 512, 768, 1024, …"""
    step = 1 << max(samples.bit_length() - 2, 0)
    return max(FIRST_TEST, (samples // step + 1) * step)


def carried_on(stored: Plan, request: Plan) -> Plan:
    """The stored plan, or a longer one if the request differs only in asking for more samples."""
    had, wanted = (Repetition.load(plan.parameters) for plan in (stored, request))
    longer = wanted.samples > had.samples
    refuse_differences(differences(stored, request, ignoring=("samples",) if longer else ()))
    if not longer:
        return stored
    samples = stored.layout["samples"] if had.target_error else wanted.samples
    return _grown(replace(stored, parameters=request.parameters, options=request.options), samples, {})


def awaits_test(plan: Plan) -> bool:
    return bool(Repetition.load(plan.parameters).target_error) and "target_met" not in plan.findings


def after_test(plan: Plan, worst: float, variable: str) -> Plan:
    """Given a variable's largest relative error: a plan that notes the verdict, or that goes on to the next test."""
    options, samples = Repetition.load(plan.parameters), plan.layout["samples"]
    target, most = options.target_error or 0, options.samples
    met = bool(worst <= target) and samples >= FIRST_TEST
    if samples < most and not (met and next_test(samples - 1) == samples):
        return _grown(plan, min(next_test(samples), most), {})
    warning = (
        f"The target error of {target:g} was not met: after {most:,} samples the largest relative error of {variable} "
        f"is {worst:.3g}, and it is tested from {FIRST_TEST} samples on. A larger --samples carries on."
    )
    return _grown(plan, samples, {"target_met": met} | ({} if met else {"warnings": [warning]}))


def worst_error(cases: np.ndarray, errors: np.ndarray) -> float:
    """The largest relative one, where there are any cases."""
    return float(np.nan_to_num(errors[cases > 0] / cases[cases > 0], nan=np.inf).max(initial=0))


def precision_of_cases(result: Dataset, samples: int) -> dict[str, Any]:
    """What `status` says of a run whose headline is `cases`."""
    worst, done = worst_error(result["cases"].values, result["cases_se"].values), int(result["samples_done"].min())
    return {"samples": samples, "samples_done": done, "relative_error": worst if done and worst < np.inf else None}


def with_later_samples(estimate: Estimate, plan: Plan, sample_seconds: float) -> Estimate:
    """With a target error, the samples that follow unless it is met first."""
    later = Repetition.load(plan.parameters).samples - plan.layout["samples"]
    if not later or plan.findings.get("target_met"):
        return estimate
    work = "times are for all of --samples, and tasks up to the next test"
    return estimate._replace(later_seconds=later * sample_seconds, work=work)


def _grown(plan: Plan, samples: int, verdict: dict[str, Any]) -> Plan:
    return replace(
        plan,
        layout=plan.layout | {"samples": samples},
        findings={name: found for name, found in plan.findings.items() if name not in VERDICT} | verdict,
        identity=uuid.uuid4().hex,
        format_version=FORMAT_VERSION,
    )
