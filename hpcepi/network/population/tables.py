"""Reading a town's ages, homes, rates and workplaces from the tables of a census."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hpcepi.checks import flag_of
from hpcepi.choices import ask, choice
from hpcepi.errors import InputError
from hpcepi.network.population.census import BANDS, COUNTS, CensusTable
from hpcepi.network.population.inputs import YEARS, Homes, Inputs, Workplaces
from hpcepi.network.population.matrices import read_matrix
from hpcepi.network.population.options import LAYERS, TABLES, PopulationOptions
from hpcepi.network.readers.bands import Bands, consecutive, parse_band, parse_bands
from hpcepi.network.readers.names import word_set
from hpcepi.network.readers.tables.columns import Column
from hpcepi.network.readers.tables.options import values_for
from hpcepi.network.readers.values import all_known, is_number

LARGEST_HOME = 100
LARGEST_WORKPLACE = 1_000_000
OLDEST, FEWEST_YEARS = 130, 40
PEOPLE = [word_set("total poptotal all both bothsexes persons people population pop popestimate"), *COUNTS]
HOMES = [word_set("households homes"), *COUNTS, word_set("total")]
RATES = [word_set("rate percent percentage employmentrate enrolmentrate enrollmentrate"), *COUNTS, word_set("total")]
WORKPLACES = [word_set("workplaces establishments businesses enterprises firms localunits"), *COUNTS]
LEAST, GREATEST = word_set("least min minimum minsize from lower"), word_set("greatest max maximum maxsize to upper")


def read_inputs(options: PopulationOptions) -> tuple[Inputs, list[dict[str, Any]]]:
    """Read the tables that the options give, and say how each was read. Round numbers stand in for the others."""
    sources = {name: source for name in TABLES if (source := getattr(options, name)) is not None}
    sources |= options.matrices or {}
    for name in "table_columns", "table_where", "table_sheet", "participants":
        for text in getattr(options, name) or ():
            tables = [table for table in sources if name != "participants" or table in LAYERS]
            if not any(values_for(table, (text,), CensusTable.tables) for table in tables):
                raise InputError(f"{flag_of(name)} has {text!r}, but no table is given that it is for.")
    read, summaries, problems = dict[str, Any](), [], list[str]()
    for name, source in sources.items():
        matrix = partial(
            read_matrix,
            ages=read.get("ages", None if "ages" in sources else Inputs().ages),
            participants=options.participants,
        )
        try:
            table = CensusTable(name, source, options, options.encoding)
            with table.named():
                read[name], contents = READERS[name](table) if name in READERS else matrix(table)
            summaries.append(table.summary(contents))
            problems += table.questions
            if name == "households" and read[name].members is not None:
                read.setdefault("ages", _ages_in(read[name]))
        except InputError as error:
            problems += getattr(error, "choices", [str(error)])
    ask(problems)
    matrices = {name: read.pop(name) for name in options.matrices or ()}
    return Inputs(matrices=matrices, **read), summaries


def _shares(values: np.ndarray) -> np.ndarray:
    if not 0 < values.sum() < np.inf:
        raise InputError(f"Its numbers add up to {values.sum():g}. Give counts or shares.")
    return np.asarray(values / values.sum())


def _total(values: np.ndarray) -> str:
    return f"{values.sum():,.0f}" if values.sum() >= 1000 else f"{values.sum():.4g}"


def _end(bands: Bands) -> int:
    """Return the age just past the last band. If only its lowest age is given, it is as wide as the one before."""
    low = int(bands.limits[-1])
    if bands.is_open:
        return max(YEARS, low + 1)
    if bands.high is not None:
        return bands.high + 1
    return low + (low - int(bands.limits[-2]) if len(bands.limits) > 1 else 1)


def _span(bands: Bands) -> str:
    last = f"{bands.limits[-1]} and over" if bands.is_open else _end(bands) - 1
    return f"{len(bands.limits)} bands, from {bands.limits[0]} to {last}"


def _read_ages(table: CensusTable) -> tuple[np.ndarray, str]:
    """Return the share of the people who are of each year of age."""
    counts = table.by_band([table.bands("age", *BANDS)], table.values("count", *PEOPLE))
    if "Y_OPEN" in counts:  # Eurostat's name for all who are older than the others
        oldest = max(band.low for band in parse_bands(list(counts.index.drop("Y_OPEN"))))
        counts = counts.rename({"Y_OPEN": f"{oldest + 1}+"})
    bands, order = consecutive(list(counts.index), counts.to_numpy())
    are_bare = all(map(is_number, counts.index))
    people, are_years = counts.to_numpy()[order], (np.diff(bands.limits) == 1).all()
    if bands.limits[-1] > OLDEST:
        raise InputError(f"It has the age {bands.limits[-1]}. If that is a code, leave its row out with --where.")
    if are_bare and are_years and bands.limits[0] <= 1 and 2 < bands.limits[-1] < FEWEST_YEARS:
        raise InputError(f"Its ages end at {bands.limits[-1]}, as the numbers of its rows would. Write them as bands.")
    if are_bare and bands.limits[0] and not are_years:
        raise InputError(
            f"Its ages start at {bands.limits[0]}, but the lowest age of each band would start at 0. "
            "If they are the highest ages, or there are no children, write them as bands like 5-14."
        )
    # Single years end where they say, unless the last has so many people that it must hold all who are older.
    if bands.high is None and len(people) > 1 and (not are_years or people[-1] > 1.5 * people[-2]):
        bands = bands._replace(is_open=True)
    return _by_year(bands, people), f"{_span(bands)}, which add up to {_total(people)}"


def _ages_in(homes: Homes) -> np.ndarray:
    """Return the share of each year of age in homes that are listed by their members."""
    assert homes.limits is not None and homes.members is not None
    return _by_year(Bands(homes.limits, None, True), homes.shares @ homes.members)


def _by_year(bands: Bands, people: np.ndarray) -> np.ndarray:
    """Return the share of each year. A band is spread evenly, but an open one thins out towards the last year."""
    shares = np.zeros(YEARS)
    for low, end, share in zip(bands.limits, [*bands.limits[1:], _end(bands)], _shares(people), strict=True):
        years = np.arange(low, end)
        weights = (end - years) ** 2 if bands.is_open and low == bands.limits[-1] else np.ones(len(years))
        np.add.at(shares, np.minimum(years, YEARS - 1), share * weights / weights.sum())
    return shares


def _read_rates(table: CensusTable) -> tuple[np.ndarray, str]:
    """Return a rate for each year of age, with 0 for ages outside the table."""
    ages, (column,) = table.bands("age", *BANDS), table.values("rate", *RATES)
    listed = table.by_band([ages], [column])
    bands, order = consecutive(list(listed.index))
    rates, years = listed.to_numpy()[order], np.arange(YEARS)
    is_per_cent = re.search(r"(?i)%|per.?cent|pct", column.name) and not column.cells.iloc[0].endswith("%")
    if table.assigned.get(column) == "percent" or (is_per_cent and rates.max() > 1):
        rates = rates / 100
    elif is_per_cent and column not in table.assigned:
        answers = {table.naming("rate", column): "1 is everyone", table.naming("percent", column): "1 is 1%"}
        table.doubt(f"Column {column.title} is named as per cent, but none of its numbers is over 1.", answers)
    if rates.max() > 1:
        problem = f"It has a rate of {rates.max():.1%}, but rates go from 0 to 1, or to 100%."
        answers = {table.naming("percent", column): "they are per cent"}
        raise InputError(choice(problem, answers) if rates.max() <= 100 and not is_per_cent else problem)
    band_of_year = np.where(years < _end(bands), np.searchsorted(bands.limits, years, "right") - 1, -1)
    return np.append(rates, 0)[band_of_year], f"{_span(bands)}, with rates from {rates.min():.3g} to {rates.max():.3g}"


def _read_homes(table: CensusTable) -> tuple[Homes, str]:
    """Read homes by size or, given a column for each band of age and then a count, by their members."""
    if len(by_age := [column for column in table.columns if parse_band(column.name)]) > 1:
        bands, order = consecutive([column.name for column in by_age])
        if bands.limits[0]:
            raise InputError("Its columns are not bands of age from 0, as a home's members need. Give each size a row.")
        table.taken["members"] = by_age
        members = np.stack([_members(table, by_age[i]) for i in order], axis=1)
        counts = np.sum([table.numbers_of(table.texts(column), True) for column in table.values("count", *HOMES)], 0)
        homes = Homes(members.sum(axis=1), _shares(counts), members, bands.limits)
    else:
        sizes, columns = table.bands("size", *BANDS), table.values("count", *HOMES)
        listed = table.by_band([sizes], columns)
        if listed.any():  # a census may have a row for the size 0, with a count of 0
            listed = listed[(listed > 0) | ~listed.index.str.match(r"0\b")]
        for label, band in zip(listed.index, parse_bands(list(listed.index)), strict=True):
            if band.high not in (None, band.low):
                raise InputError(f"{label!r} is several sizes. Give a row for each.")
        bands, order = consecutive(list(listed.index), listed.to_numpy())
        counts = listed.to_numpy()[order]
        homes = Homes(bands.limits, _shares(counts))
    sizes_text = f"{homes.sizes.min()} to {homes.sizes.max()} people"
    if not 1 <= homes.sizes.min() <= homes.sizes.max() <= LARGEST_HOME:
        raise InputError(f"Its homes have {sizes_text}, not 1 to {LARGEST_HOME}.")
    return (
        homes,
        f"homes of {sizes_text}, {homes.shares @ homes.sizes:.2f} on average, which add up to {_total(counts)}",
    )


def _members(table: CensusTable, column: Column) -> np.ndarray:
    texts = table.texts(column)
    values = table.numbers_of(texts, True)
    is_valid = (values == values.round()) & (values <= LARGEST_HOME)
    return all_known(np.where(is_valid, values, np.nan), texts, f"a whole number up to {LARGEST_HOME}").astype(int)


def _read_workplaces(table: CensusTable) -> tuple[Workplaces, str]:
    """Read workplaces by a size, a band of sizes, or the least and the greatest size."""
    columns = [table.bands("size", *BANDS, LEAST)]
    is_unnamed_pair = len(table.columns) == 3 and table.columns[1].is_numeric and not table.text.names
    columns += table.take("greatest", table.find(GREATEST) or (table.columns[1:2] if is_unnamed_pair else []))
    counts = table.by_band(columns, table.values("count", *WORKPLACES))
    starts, ends = (list(counts.index.get_level_values(level)) for level in (0, -1))
    lowest, highest = (
        parse_bands(starts),
        parse_bands([end or f"{start}+" for start, end in zip(starts, ends, strict=True)]),
    )
    least = np.array([band.low for band in lowest])
    most = np.array([2 * band.low - 1 if band.is_open else band.high or band.low for band in highest])
    if (is_faulty := (least > most) | (most > LARGEST_WORKPLACE)).any():
        low, high = least[is_faulty][0], most[is_faulty][0]
        raise InputError(f"It has sizes from {low:,} to {high:,}, but they must rise, up to {LARGEST_WORKPLACE:,}.")
    order = np.lexsort((most, least))
    if (overlaps := least[order][1:] < most[order][:-1]).any():
        raise InputError(f"Its bands overlap at {least[order][1:][overlaps][0]}. Remove the rows of any subtotals.")
    kept = most > 0  # a business may have no employees
    workplaces = Workplaces(least[kept].clip(1), most[kept], _shares(counts.to_numpy()[kept]))
    sizes = f"{workplaces.least.min()} to {most.max():,} people"
    return workplaces, f"workplaces of {sizes}, which add up to {_total(counts.to_numpy()[kept])}"


READERS: dict[str, Callable[[CensusTable], tuple[Any, str]]] = {
    "ages": _read_ages,
    "households": _read_homes,
    "enrolment": _read_rates,
    "employment": _read_rates,
    "workplaces": _read_workplaces,
}
