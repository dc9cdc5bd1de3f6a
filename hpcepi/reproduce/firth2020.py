"""The reproduction of Firth et al. (2020), on isolation and tracing in a town."""

import numpy as np
import xarray as xr
from scipy.stats import norm

from hpcepi.reproduce.scenario_files import run_batches
from hpcepi.reproduce.verdicts import Measured, Notebook

PEOPLE = 468
TOLERANCE = 4  # percentage points
PUBLISHED = {"isolation": ("isolation", 66), "tracing": ("tracing", 48), "second_tracing": ("second tracing", 16)}
OTHERS = {
    "baseline": "no control",
    "strict_tracing": "tracing, if quarantine also stops spreading",
    "strict_second_tracing": "second tracing, if quarantine also stops spreading",
}
PIECE = 0.5  # the days for which each factor of the profile holds


def _profile() -> str:
    """Return two half-normals as a profile: a fifth before onset of width 3, and the rest after, of 2."""
    edges = np.arange(-10, 7 + PIECE, PIECE)
    shares = np.where(edges < 0, 0.4 * norm.cdf(edges / 3), 0.2 + 1.6 * (norm.cdf(edges / 2) - 0.5))
    points = zip(edges, np.diff(shares) / PIECE, strict=False)
    return "tabulated:" + ",".join(f"{time:g}={density:.3g}" for time, density in points)


def _median_share(result: xr.Dataset, scenario: str) -> float:
    chances = result["cases_distribution"].sel(scenario=scenario).values.ravel()
    return 100 * int(np.searchsorted(np.cumsum(chances), 0.5)) / PEOPLE


def recompute(book: Notebook) -> None:
    book.variants += [
        "The model follows the authors' code. We read the published medians in a summary, and not in the paper.",
        "Contacts are quarantined as their case is isolated. In the authors' code, each has a delay of its own, of the "
        "same distribution, from the case's onset.",
        "The first case is one of the 411 people who have a contact. The profile ends a case's spreading, 7 days after "
        "onset.",
    ]
    path = book.data("haslemere_firth_edges.csv", "the first matrix of data-raw/am_list.RData in biouea/covidhm")
    if not path:
        return
    options = {
        "weight": "days",
        "time_unit": "d",
        "delay": "exponential:mean=1.25",  # a hazard of 0.8 a day, for each day on which a pair met
        "profile": _profile(),
        "incubation_period": "weibull:shape=2.32,scale=6.49",
        "asymptomatic": 0.4,
        "asymptomatic_infectiousness": 0.5,
        "importation": 0.001,
        "until": 70,
        "samples": 200 if book.quick else 1000,
    }
    people = "\n".join(["id", *map(str, range(1, PEOPLE + 1)), ""])
    batches = run_batches(book, "firth2020", path.read_text(), people, options)

    def median(scenario: str) -> Measured:
        return Measured.mean_of([_median_share(batch, scenario) for batch in batches], step=100 / PEOPLE)

    for scenario, (words, published) in PUBLISHED.items():
        book.number(f"The median share infected, in %, under {words}", published, median(scenario), TOLERANCE)
    for scenario, words in OTHERS.items():
        reason = "We have not seen the published figure." if scenario == "baseline" else "It is our variant."
        book.show(f"The median share infected, in %, under {words}", "", median(scenario), reason)
