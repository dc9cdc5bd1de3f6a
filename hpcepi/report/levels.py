"""Levels of transmission in words."""

import math

from hpcepi.model.options import options_of
from hpcepi.report.text import Summary


def level_name(attributes: Summary, beta: float, r0: float) -> str:
    known = [f"{name} = {value:.3g}" for name, value in (("R0", r0), ("beta", beta)) if not math.isnan(value)]
    known += ["parameters that vary"] * bool(options_of(attributes).vary)
    return ", ".join(known) or "the given delays"
