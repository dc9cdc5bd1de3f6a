"""Distributions of delays and other durations, which are written like `gamma:mean=5,sd=2`."""

import math
import numbers
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcepi.checks import LARGEST, SMALLEST
from hpcepi.errors import InputError
from hpcepi.files import decode, load_file
from hpcepi.network.options import Reading
from hpcepi.network.readers import values
from hpcepi.network.readers.tables import table
from hpcepi.options.distributions import RandomVariable, as_frozen, is_distribution
from hpcepi.options.durations import Seconds, parse_duration

MOST_BYTES = 2**22  # in the file of a tabulated distribution
LARGEST_HAZARD = 700  # survival underflows beyond it
MOST_INVERSE_SHAPE = 100  # of a Weibull distribution
# This matches each time in `Distribution.text`.
TIME_IN_TEXT = re.compile(r"(?:^|(?<=mean=)|(?<=sd=)|(?<=scale=)|(?<=low=)|(?<=high=)|(?<=[:,]))\d[\d.e+-]*")
FORMS = {
    "exponential": "exponential:mean=M",
    "gamma": "gamma:mean=M,sd=S",
    "lognormal": "lognormal:mean=M,sd=S",
    "weibull": "weibull:mean=M,sd=S",
    "uniform": "uniform:low=A,high=B",
    "loguniform": "loguniform:low=A,high=B",
    "fixed": "fixed:T",
    "tabulated": "tabulated:T=P,T=P,… or tabulated:FILE.csv",
    "geometric": "geometric:mean=M",
}


class Distribution(NamedTuple):
    """The distribution of a duration, given by its cumulative hazard."""

    text: str  # spelt in one way, so that runs can be compared
    mean: float
    hazard: Callable[[np.ndarray], np.ndarray]  # −ln P(X > t)
    time_at: Callable[[np.ndarray], np.ndarray]  # the inverse: the time at which the hazard passes each value
    atoms: list[float] | None  # if discrete, numbers whose sums give all its values
    in_seconds: bool = False  # whether its times were written with units

    @property
    def is_fixed(self) -> bool:
        return self.text.startswith("fixed:")

    @property
    def is_exponential(self) -> bool:
        return self.text.startswith("exponential")

    @property
    def is_listed(self) -> bool:
        """Return whether `atoms` lists all the values that it can take."""
        return self.text.startswith(("fixed:", "tabulated:"))


def parse_distribution(option: str, given: Any) -> Distribution:
    """Return the distribution that is given as text, as a number above 0, or as a SciPy distribution."""
    frozen = as_frozen(option, given)
    try:
        if is_distribution(frozen):
            return _from_scipy(scipy_text(frozen), frozen)
        name, _, rest = str(given).strip().partition(":")
        if isinstance(given, numbers.Real) or values.is_number(name) or name[:1].isdigit() or name[:1] == ".":
            name, rest = "fixed", name
        if name.lower() not in FORMS:
            raise ValueError(f"write one of {'; '.join(FORMS.values())}")
        return _from_text(name.lower(), rest)
    except (ValueError, TypeError, ArithmeticError) as error:
        raise InputError(f"{option} is {given!r}: {str(error).rstrip('.')}.") from None


def duration_distribution(option: str, given: Any) -> Distribution:
    """Return the distribution of a duration that, unlike in `parse_distribution`, may be the number 0."""
    return fixed_distribution(given) if isinstance(given, int | float) else parse_distribution(option, given)


def fixed_distribution(time: float) -> Distribution:
    return Distribution(
        f"fixed:{float(time)!r}",
        mean=float(time),
        hazard=lambda given: np.where(given < time, 0, np.inf),
        time_at=lambda given: np.full(np.shape(given), float(time)),
        atoms=[float(time)],
        in_seconds=isinstance(time, Seconds),
    )


def with_unit(text: str, unit: str, factor: float = 1) -> str:
    """Return the text of a distribution or number, with each time multiplied by the factor and followed by the unit."""

    def spelt(time: re.Match[str]) -> str:
        return (time[0].removesuffix(".0") if factor == 1 else f"{float(time[0]) * factor:.15g}") + unit

    return TIME_IN_TEXT.sub(spelt, text).removeprefix("fixed:")


def tabulated_distribution(points: dict[float, float]) -> Distribution:
    """Return the distribution that gives each of these times its probability."""
    return _discrete("tabulated", points)


def scipy_text(frozen: Any) -> str:
    moments = f"mean {frozen.mean():.9g}, sd {frozen.std():.9g}"
    if isinstance(frozen, RandomVariable):
        return f"scipy.{frozen.text}, {moments}"
    keywords = (f"{key}={value}" for key, value in getattr(frozen, "kwds", {}).items())
    arguments = ", ".join([*map(str, getattr(frozen, "args", ())), *keywords])
    return f"scipy.{getattr(frozen, 'dist', frozen).name}({arguments}), {moments}"


def _from_text(name: str, rest: str) -> Distribution:
    if name == "tabulated" and "=" not in rest:
        return _discrete(name, read_points(rest))
    pairs = [item.rpartition("=")[::2] for item in rest.split(",")]
    try:
        values = {key.strip().lower(): parse_duration(value) for key, value in pairs}
        points = {parse_duration(key): chance for key, chance in values.items()} if name == "tabulated" else {}
    except ValueError:
        raise ValueError(f"write it as {FORMS[name]}") from None
    if len(values) < len(pairs):
        raise ValueError("it gives something twice")
    times = list(points) or [value for key, value in values.items() if key != "shape"]
    have_units = {isinstance(time, Seconds) for time in times if time}
    if len(have_units) > 1:
        raise ValueError("either all of its times have a unit, or none")
    distribution = _discrete(name, points) if name == "tabulated" else _from_values(name, values)
    return distribution._replace(in_seconds=any(have_units))


def _from_values(name: str, values: dict[str, float]) -> Distribution:
    if not all(0 < value < math.inf or (name, key, value) == ("uniform", "low", 0) for key, value in values.items()):
        raise ValueError("its numbers must be above 0")
    _check_sizes(values.values())
    if name.endswith("uniform") and values.keys() == {"low", "high"}:
        return _between(name, values["low"], values["high"])
    if name == "fixed" and len(values) == 1 and values.keys() <= {"", "mean", "value"}:
        return _discrete(name, {values.popitem()[1]: 1.0})
    text = f"{name}:" + ",".join(f"{key}={value!r}" for key, value in sorted(values.items()))
    return _from_scipy(text, _scipy_distribution(name, values))


def _between(name: str, low: float, high: float) -> Distribution:
    from scipy import stats

    if low > high:
        raise ValueError("its low must not be above its high")
    if low == high:
        return _discrete("fixed", {low: 1.0})
    frozen = stats.uniform(low, high - low) if name == "uniform" else stats.loguniform(low, high)
    return _from_scipy(f"{name}:low={low!r},high={high!r}", frozen)


def _check_sizes(values: Iterable[float]) -> None:
    if not all(SMALLEST <= value <= LARGEST for value in values if value):
        raise ValueError(f"its numbers and its mean must lie from {SMALLEST:g} to {LARGEST:g}")


def _scipy_distribution(name: str, values: dict[str, float]) -> Any:
    from scipy import stats

    match name, sorted(values):
        case "exponential", ["mean"]:
            return stats.expon(scale=values["mean"])
        case "geometric", ["mean"] if values["mean"] >= 1:
            return stats.geom(1 / values["mean"])
        case "gamma" | "weibull", ["scale", "shape"]:
            return (stats.gamma if name == "gamma" else stats.weibull_min)(values["shape"], scale=values["scale"])
        case "gamma" | "lognormal" | "weibull", ["mean", "sd"]:
            mean, spread = values["mean"], (values["sd"] / values["mean"]) ** 2
            if name == "gamma":
                return stats.gamma(1 / spread, scale=mean * spread)
            if name == "lognormal":
                return stats.lognorm(math.sqrt(math.log1p(spread)), scale=mean / math.sqrt(1 + spread))
            inverse = _inverse_weibull_shape(spread)
            return stats.weibull_min(1 / inverse, scale=mean / math.gamma(1 + inverse))
    raise ValueError(f"write it as {FORMS[name]}")


def _inverse_weibull_shape(spread: float) -> float:
    """Return 1 / shape, from the square of sd over mean. Where that is tiny, a series replaces the root finding."""
    from scipy import optimize, special

    def excess(inverse: float) -> float:
        return float(special.gammaln(1 + 2 * inverse) - 2 * special.gammaln(1 + inverse) - math.log1p(spread))

    if spread < 1e-10:
        return math.sqrt(6 * spread) / math.pi
    if excess(MOST_INVERSE_SHAPE) < 0:
        raise ValueError("its sd is too large for its mean")
    return float(optimize.brentq(excess, 0, MOST_INVERSE_SHAPE))


def _from_scipy(text: str, frozen: Any) -> Distribution:
    (lowest, highest) = frozen.support()
    with np.errstate(all="ignore"):  # SciPy finds the higher moments too
        mean = float(frozen.mean())
    continuous = hasattr(frozen, "pdf")
    if not (lowest >= 0 and 0 < mean < math.inf):
        raise ValueError("it must take no negative values, and have a finite mean above 0")
    _check_sizes([mean])
    if hasattr(family := getattr(frozen, "dist", frozen), "xk"):  # a list of values, perhaps shifted
        times = family.xk - family.xk[0] + lowest
        return _discrete("tabulated", dict(zip(times.tolist(), family.pk.tolist(), strict=True)))

    def hazard(times: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            hazards = -np.asarray(frozen.logsf(times), float)
            # Where survival underflows, it is the density over the rate at which the log density falls.
            far = ~(hazards < LARGEST_HAZARD) & (times < highest) & continuous
            if far.any():
                here, step = times[far], times[far] * 1e-6
                hazards[far] = np.log(
                    (frozen.logpdf(here - step) - frozen.logpdf(here + step)) / (2 * step)
                ) - frozen.logpdf(here)
        return np.where(np.isnan(hazards), np.inf, hazards)

    def time_at(hazards: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            times = frozen.isf(np.exp(-np.minimum(hazards, LARGEST_HAZARD if continuous else 30)))
        return np.asarray(np.maximum(times, lowest))

    return Distribution(text, mean, hazard, time_at, None if continuous else [1.0, float(lowest)])


def read_points(path: str) -> dict[float, float]:
    """Return the number that a file of two columns gives for each time."""
    parsed = table.parse_table(decode(load_file(Path(path), MOST_BYTES).content)[0], Reading())
    table.take_header(parsed, not values.is_number(parsed.cells.iloc[0, 0]))
    times, chances = (values.numbers(parsed.cells[column]).tolist() for column in (0, 1))
    if len(set(times)) < len(times):
        raise ValueError("it gives a time twice")
    return dict(zip(times, chances, strict=True))


def _discrete(name: str, points: dict[float, float]) -> Distribution:
    times, chances = np.array(sorted(points.items())).reshape(-1, 2).T
    adds_up = (chances >= 0).all() and abs(chances.sum() - 1) < 1e-6
    if not (adds_up and (times >= 0).all() and 0 < times @ chances < np.inf):
        raise ValueError("its times must be 0 or more, and its probabilities must be in [0, 1] and add up to 1")
    _check_sizes(times)
    survival = np.append(np.cumsum(chances[::-1])[::-1] / chances.sum(), 0)
    with np.errstate(divide="ignore"):
        hazards = -np.log(np.minimum(survival, 1))
    listed = ",".join(f"{time!r}={chance!r}" for time, chance in sorted(points.items()))
    text = f"fixed:{float(times[0])!r}" if name == "fixed" else f"tabulated:{listed}"
    return Distribution(
        text,
        mean=float(times @ chances),
        hazard=lambda given: hazards[np.searchsorted(times, given, "right")],
        time_at=lambda given: times[np.searchsorted(hazards[1:], given, "right")],
        atoms=times.tolist(),
    )
