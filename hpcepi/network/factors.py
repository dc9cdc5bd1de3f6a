"""The attributes that models read as numbers: personal factors, and the populations and positions of places."""

import difflib
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.network.graph import Network
from hpcepi.network.readers.names import plain, words
from hpcepi.network.readers.values import numbers

SUSCEPTIBILITY, INFECTIOUSNESS, POPULATION = "susceptibility", "infectiousness", "population"
LATITUDE, LONGITUDE = "latitude", "longitude"
PERSONAL = (INFECTIOUSNESS, SUSCEPTIBILITY)
FACTORS = (*PERSONAL, POPULATION)

SHORT_NAMES = {"lat": LATITUDE, "lon": LONGITUDE, "long": LONGITUDE, "lng": LONGITUDE}
HINTS = {  # words that suggest a factor, and are too unlike its name to be a misspelling
    SUSCEPTIBILITY: ("sus", "susc"),
    INFECTIOUSNESS: ("infectivity", "transmissibility", "contagiousness"),
    POPULATION: ("pop", "inhabitants", "residents"),
}
UNITS = {r"%|per ?cent(age)?|pct": 0.01, r"thousands?|[1']?,?000s?|k": 1e3, r"millions?|mn?": 1e6}


def _name_and_unit(title: str) -> tuple[str, float]:
    """Split a title such as `Susceptibility (%)` or `population_thousands` into a name and a multiplier."""
    for pattern, size in UNITS.items():
        if match := re.fullmatch(rf"(.*?)(?:[\W_]|(?=%))(?:in[ _])?(?:{pattern})[)\] ]*", title[:200], re.IGNORECASE):
            return plain(re.sub(r"[ _(]+in$", "", match[1])), size
    return SHORT_NAMES.get(plain(title), plain(title)), 1


def meaning_of(title: str) -> str:
    """Return an attribute's name without its case and unit, to be compared with names such as `POPULATION`."""
    return _name_and_unit(title)[0]


def numeric_attribute(network: Network, name: str, blank: float, least: float) -> np.ndarray | None:
    """Return the attribute that has this meaning as numbers, or None if there is no such attribute."""
    titles = [title for title in network.attributes if meaning_of(title) == name]
    if not titles:
        return None
    if len(titles) > 1:
        raise InputError(f"Both {titles[0]!r} and {titles[1]!r} give the {name}. Rename or remove one.")
    texts = network.attributes[titles[0]]
    column = pd.Series(texts, dtype=object)
    values, empty = numbers(column), (column == "").to_numpy()
    valid = empty | (np.isfinite(values) & (values >= least))
    if not valid.all():
        bad = int(np.argmin(valid))
        raise InputError(
            f"{network.labels[bad]!r} has the {name} {texts[bad]!r}, but it must be a number, {least:g} or more."
        )
    return np.where(empty, blank, values * _name_and_unit(titles[0])[1])


def doubtful_factors(network: Network, factors: Iterable[str] = FACTORS) -> list[str]:
    """Return a doubt for each attribute that seems meant as one of these factors, but is named otherwise."""
    if network._origin.options.exact_labels:
        return []
    present = set(map(meaning_of, network.attributes))
    return [
        f"The attribute {title!r} is not used by the model. To use it, call it {factor}. "
        "To leave it unused, add --exact-labels."
        for factor in factors
        for title in network.attributes
        if factor not in present and _resembles(title, factor)
    ]


def _resembles(title: str, factor: str) -> bool:
    spellings = [plain(title), *words(title)]
    return bool(difflib.get_close_matches(factor, spellings, 1, 0.8)) or not set(spellings).isdisjoint(HINTS[factor])
