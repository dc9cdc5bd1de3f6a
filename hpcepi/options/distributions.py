"""SciPy's distributions, of either of its two families, behind the interface of a frozen one."""

from typing import Any

import numpy as np

from hpcepi.errors import InputError


class RandomVariable:
    """One of SciPy's newer distributions, such as `stats.Uniform(a=1, b=3)`, with the methods of a frozen one."""

    def __init__(self, variable: Any) -> None:
        self.text = " ".join(str(variable).split())
        self.support, self.mean, self.std = variable.support, variable.mean, variable.standard_deviation
        self.ppf, self.isf, self.logsf = variable.icdf, variable.iccdf, variable.logccdf
        is_discrete = hasattr(variable, "pmf") and np.all(variable.pmf(variable.median()) > 0)
        if not is_discrete:
            self.pdf, self.logpdf = variable.pdf, variable.logpdf


def is_distribution(given: Any) -> bool:
    return hasattr(given, "logsf") or hasattr(given, "logccdf")


def as_frozen(option: str, given: Any) -> Any:
    """Return a SciPy distribution with the methods of a frozen one. Anything else is returned as it is."""
    if not is_distribution(given):
        return given
    if isinstance(given, type) or getattr(given, "numargs", 0) > 0:
        raise InputError(
            f"{option} is a family of SciPy distributions. Call it with its parameters, "
            "as in stats.gamma(2, scale=3) or stats.Uniform(a=1, b=3)."
        )
    frozen = given if hasattr(given, "logsf") else RandomVariable(given)
    if np.ndim(frozen.support()[0]):
        raise InputError(f"{option} is an array of SciPy distributions. Give each parameter as one number.")
    return frozen
