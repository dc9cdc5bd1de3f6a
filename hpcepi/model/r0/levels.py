"""Levels of transmission, each given by its β or by its R0."""

import math
from dataclasses import replace
from typing import NamedTuple

from hpcepi.errors import InputError
from hpcepi.model.disease.stages import Disease
from hpcepi.model.options import ModelOptions
from hpcepi.model.r0.static import reproduction_of
from hpcepi.network.graph import Network

DIGITS = 10  # A level that was solved for is rounded to these, so that machines whose last bits differ agree.


class Level(NamedTuple):
    model: Disease
    r0: float  # NaN without recovery


def levels_of(network: Network, options: ModelOptions, model: Disease) -> list[Level]:
    """Return the model at each level that the options ask for, with its R0."""
    has_beta = not (model.delay or options.weights_are_chances)
    halved = replace(model, beta=0.5) if has_beta else model  # so a factor of f is a β of 1 − 2^−f
    is_uncounted = options.temporal and model.profile is not None
    if is_uncounted and options.r0:
        raise InputError("On time-stamped contacts, --r0 cannot allow for --profile. Give --beta, or drop one of them.")
    reproduction = reproduction_of(network, halved, options) if model.period and not is_uncounted else None

    def at_beta(beta: float) -> Level:
        factor = -math.log1p(-beta) / math.log(2) if beta < 1 else math.inf
        return Level(replace(model, beta=beta), reproduction.at(factor) if reproduction else math.nan)

    def at_r0(r0: float) -> Level:
        assert reproduction
        factor = reproduction.factor_for(r0)
        if has_beta:
            return Level(replace(model, beta=_rounded(-math.expm1(-factor * math.log(2)))), r0)
        return Level(replace(model, factor=_rounded(min(factor, 2.0**64))), r0)

    if options.r0:
        return list(map(at_r0, options.r0s))
    if options.beta:
        return list(map(at_beta, options.betas))
    return [Level(model, reproduction.at(1) if reproduction else math.nan)]


def _rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")
