"""The reproduction of Gemmetto, Barrat and Cattuto (2014), on closing classes in a primary school."""

import itertools
import math
from pathlib import Path

import pandas as pd
import xarray as xr

from hpcepi.options.durations import UNITS
from hpcepi.reproduce.scenario_files import further_batches, run_batches
from hpcepi.reproduce.verdicts import BELOW_ZERO, Measured, Notebook

RECORD_SECONDS = 20
PUBLISHED = {  # each scenario in words; the % of outbreaks above a tenth; and their mean size
    "baseline": ("no closure", 34.6, 179),
    "class": ("closing classes", 11.6, 51),
    "grade": ("closing grades", 6.8, 52),
    "school": ("closing the school", 1.6, 57),
}
OPEN = "The paper leaves too much open to give its digits."


def _week(path: Path) -> str:
    """Return a week of records as CSV. The two recorded days are Monday and Tuesday, and again Thursday and Friday."""
    days = pd.read_csv(path, sep="\t", usecols=range(3), names=["time", "from", "to"])
    return str(pd.concat([days, days.assign(time=days["time"] + 3 * UNITS["d"])]).to_csv(index=False))


def _roster(path: Path) -> str:
    people = pd.read_csv(path, sep="\t", usecols=range(2), names=["id", "class"])
    people["class"] = people["class"].mask(people["class"] == "Teachers", "")
    return str(people.assign(grade=people["class"].str[:1]).to_csv(index=False))


def _by_batch(batches: list[xr.Dataset], name: str) -> pd.DataFrame:
    return pd.DataFrame([batch[name].isel(level=0).to_series() for batch in batches])


def recompute(book: Notebook) -> None:
    book.variants += [
        "An outbreak starts at a random time of the week, from one case, and is followed until it dies out.",
        "The paper does not say how long infection from outside, at 2.8e-9 a second, goes on. We leave it out. In a "
        "second reading it lasts 60 days, and starts further outbreaks after the one closure is used up.",
        "A case with symptoms stays at home after 3, 9, 15 or 21 hours, which stands for the next evening.",
        "Teachers go home only when the whole school closes.",
    ]
    source = "the primary school's contacts and metadata, at SocioPatterns"
    records, roster = (book.data(name, source) for name in ("primaryschool.csv.gz", "primaryschool_metadata.txt"))
    if not (records and roster):
        return
    options = {
        "time_unit": "s",
        "repeat_every": "7d",
        "beta": round(-math.expm1(-3.5e-4 * RECORD_SECONDS), 6),
        "latent_period": "gamma:mean=2d,sd=0.2d",
        "infectious_period": "gamma:mean=4d,sd=0.4d",
        "asymptomatic": 0.333,
        "asymptomatic_infectiousness": 0.5,
        "major": 0.1,
        "samples": 2000,
    }
    batches = run_batches(book, "gemmetto2014", _week(records), _roster(roster), options)
    imported = {"importation": -math.expm1(-2.8e-9 * UNITS["d"]), "until": "60d", "samples": 500}
    chances, sizes = _by_batch(batches, "p_major"), _by_batch(batches, "cases_major")
    readings = {
        "one introduction": chances,
        "60 days of introductions": _by_batch(further_batches(book, options | imported), "p_major"),
    }
    for less, more in itertools.pairwise(PUBLISHED):
        result = f"The % of outbreaks above a tenth under {PUBLISHED[more][0]}, minus that under {PUBLISHED[less][0]}"
        gap = PUBLISHED[more][1] - PUBLISHED[less][1]
        gaps = {name: Measured.mean_of(100 * (table[more] - table[less])) for name, table in readings.items()}
        book.judge(result, f"{gap:.1f}", gaps, BELOW_ZERO)
    for scenario, (words, chance, size) in PUBLISHED.items():
        ours = Measured.mean_of(100 * chances[scenario]), Measured.mean_of(sizes[scenario])
        book.show(f"The % of outbreaks above a tenth under {words}", str(chance), ours[0], OPEN)
        book.show(f"Their mean size under {words}", str(size), ours[1], OPEN)
