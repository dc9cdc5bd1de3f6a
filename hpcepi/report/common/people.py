"""How a report names people, and which of their attributes it shows."""

import json
import os
import shlex
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.analyses.shown import Showing, shown_attributes
from hpcepi.choices import ask
from hpcepi.errors import InputError
from hpcepi.files import load_file
from hpcepi.model.options import options_of
from hpcepi.network.building.roster import add_roster
from hpcepi.network.factors import LATITUDE, LONGITUDE, meaning_of
from hpcepi.network.graph import Network
from hpcepi.network.options import Reading
from hpcepi.network.origin import Origin, origin_of
from hpcepi.network.people import columns_in, with_missing_values
from hpcepi.network.population.towns import is_population
from hpcepi.network.readers.values import is_number
from hpcepi.network.reading import load_with_records
from hpcepi.notices import counted
from hpcepi.report.common.frames import PEOPLE
from hpcepi.report.common.text import Summary, listed
from hpcepi.store.datasets import plan_of

MOST_LISTED = 4  # people in a sentence
MOST_COLUMNS = 3  # attributes beside a table's numbers, unless --show names more
BRIEF = 16  # letters, at most, in an attribute that follows a label
MOST_GROUPS = 14  # colours and markers cannot tell more apart
WITH_ADDED = "hpcepi_attributes"  # the key in a result's encoding for the attributes, once --people has added some


def showing(result: xr.Dataset, show: Any, people: Any = None, people_column: str | int | None = None) -> xr.Dataset:
    """Return the result, set to show the attributes in `show` instead of those that its run was told to show.

    Attributes that the run did not keep are read from `people`.
    """
    if people is None and people_column is not None:
        raise InputError("--people-column is about a roster. Add --people FILE, or drop it.")
    names = list(Showing.checked({"show": show}).show or ())
    if people is not None and not names:
        raise InputError("--people gives attributes to show. Name them with --show, or drop it.")
    if show is None:
        return result
    result = result.assign_attrs(parameters=result.attrs["parameters"] | {"show": names})
    kept = _all_attributes(result)
    offered = pd.DataFrame() if people is None else _read_attributes(result, people, people_column)
    added = [name for name in dict.fromkeys(names) if name not in kept]
    for name in added:
        if name not in offered:
            raise InputError(_why_not_shown(name, origin_of(result.attrs), [*kept, *offered], people is not None))
    if added:
        result.encoding = result.encoding | {WITH_ADDED: offered[added].join(kept)}
    return result


def _why_not_shown(name: str, origin: Origin, known: list[str], has_people: bool) -> str:
    """Return a message that says why an attribute cannot be shown, and which input had it, if any did."""
    if name not in origin.unused_attributes:
        names = ", ".join(dict.fromkeys([*known, *origin.unused_attributes])) or "there are none"
        remedy = "" if has_people else " A roster adds more, with --people FILE."
        return f"--show is {name!r}, but must be one of the people's attributes: {names}.{remedy}"
    is_in_network = name in (origin.own_attributes or ())
    source = (origin.name if is_in_network else origin.options.people) or "-"
    holder = "network" if is_in_network else "roster"
    flag = "--people" if source in ("-", "<DataFrame>") else f"--people {shlex.quote(source)}"
    return f"--show is {name!r}, which the run did not use, and so did not keep. Give its {holder} again: add {flag}."


def attribute_table(result: xr.Dataset) -> pd.DataFrame:
    """Return the attributes that may be shown, as text, by label.

    Every report and export takes attributes from here, so that none discloses one that was not asked for.
    """
    table = _all_attributes(result)
    names = shown_attributes(table, result.attrs)
    return table[names] if names else pd.DataFrame()


def _all_attributes(result: xr.Dataset) -> pd.DataFrame:
    """Return every attribute that a result has. The table is empty if the result has lost its network."""
    if WITH_ADDED in result.encoding:
        return result.encoding[WITH_ADDED]
    if (plan := plan_of(result)) and plan.network.attributes:
        return pd.DataFrame(plan.network.attributes, pd.Index(plan.network.labels), dtype=object)
    if "node_attributes" in result.coords and "node" in result.dims:
        return pd.DataFrame(map(json.loads, result["node_attributes"].values), result["node"].values, dtype=object)
    return pd.DataFrame()


class Roster:
    """The attributes that a report shows beside people's labels."""

    def __init__(self, result: xr.Dataset) -> None:
        self.table = attribute_table(result)
        self._groups_option = options_of(result.attrs).groups or ""
        self._shown = result.attrs["parameters"].get("show") or []

    @cached_property
    def columns(self) -> list[str]:
        """The attributes to show: that of `--groups`, those of `--show`, and then others, with numeric ones last."""

        def is_numeric(name: str) -> bool:
            return all(is_number(text) or not text for text in self.table[name].head(100))

        asked = [name for name in dict.fromkeys([self._groups_option, *self._shown]) if name in self.table]
        others = [name for name in self.table if name not in asked and meaning_of(name) not in (LATITUDE, LONGITUDE)]
        return [*asked, *sorted(others, key=is_numeric)][: max(MOST_COLUMNS, len(asked))]

    @property
    def headings(self) -> list[str]:
        return list(map(attribute_heading, self.columns))

    @cached_property
    def grouping(self) -> str | None:
        """The attribute that figures colour by, which is the first that sorts people into a few groups."""
        most = min(MOST_GROUPS, len(self.table) - 1)
        return next((name for name in self.columns if 1 < self.table[name].nunique() <= most), None)

    def of(self, label: str) -> list[str]:
        """Return a person's value in each of the `columns`."""
        known = label in self.table.index
        return [self.table.at[label, name] if known else "" for name in self.columns]

    def named(self, label: str) -> str:
        """Return a person's label with one attribute, such as `17 (nurse)`."""
        text = self.table.at[label, self._brief] if self._brief and label in self.table.index else ""
        return f"{label} ({text})" if text and text != label else label

    @cached_property
    def _brief(self) -> str | None:
        """The first attribute that is short enough to follow a label."""
        return next((name for name in self.columns if self.table[name].head(1000).map(len).median() <= BRIEF), None)


def attribute_heading(name: str) -> str:
    """Return an attribute's heading. The attributes from a roster without a header are named by number."""
    return f"roster column {name}" if name.isdecimal() else name


def as_typed(attributes: Summary, option: str) -> list[Any]:
    """Return what the user gave for an option that names people, before it was resolved to labels."""
    typed = attributes.get("options", {}).get(option)
    return typed if isinstance(typed, list) else [typed]


def people_text(attributes: Summary, option: str) -> str:
    """Return the people whom an option names in words: by their attributes, if that is how the user chose them."""
    labels, conditions = attributes["parameters"][option], as_typed(attributes, option)
    count = counted(len(labels), "person", "people")
    if all(isinstance(text, str) and columns_in(text) and text not in labels for text in conditions):
        return f"the {count} with {listed(conditions, 'or')}"
    return spoken(labels, "person", "people") if len(labels) <= MOST_LISTED else count


def spoken(labels: Sequence[str], one: str, many: str = "", joint: str = "and") -> str:
    """Join labels for a sentence. Labels that are numbers follow a noun, or they would read as counts."""
    noun = many or f"{one}s" if len(labels) > 1 and joint == "and" else one
    return f"{noun} {listed(labels, joint)}" if all(map(is_number, labels)) else listed(labels, joint)


def _read_attributes(result: xr.Dataset, people: Any, people_column: str | int | None) -> pd.DataFrame:
    """Read attributes as text, for each of the result's labels, from a roster or from the run's network."""
    origin, labels = origin_of(result.attrs), _labels(result)
    reading = origin.options
    if not _is_the_network(people, origin):
        key = reading.people_column if str(people) == reading.people and people_column is None else people_column
        network = _from_roster(labels, replace(reading, people=people, people_column=key, add_people=False))
    elif people_column is not None:
        raise InputError("--people-column is about a roster, but --people names a network. Drop it.")
    elif isinstance(people, Network):
        network = people
    else:
        network, _ = load_with_records(people, replace(reading, people=None, largest_component=False), timed=False)
    if set(labels).isdisjoint(network.labels):
        raise InputError(f"--people has none of the run's people, such as {labels[0]!r}. Give the run's own input.")
    table = pd.DataFrame(network.attributes, pd.Index(network.labels), dtype=object)
    return table.reindex(labels, fill_value="")


def _labels(result: xr.Dataset) -> Sequence[str]:
    if plan := plan_of(result):
        return plan.network.labels
    ends = [np.ravel(result[end]).tolist() for end in PEOPLE if end in result.coords]
    if not ends:
        raise InputError("This result names no people, so --people has nothing to add to it. Drop it.")
    return list(dict.fromkeys(label for labels in ends for label in labels))


def _is_the_network(people: Any, origin: Origin) -> bool:
    """Return whether `people` is a network rather than a roster.

    A file is the run's network if it has the same name or contents. Any other file, and any table, is a roster.
    """
    if not isinstance(people, str | os.PathLike):
        return not isinstance(people, pd.DataFrame)
    path = Path(people)
    if is_population(path) or os.fspath(people) == origin.name:
        return True
    try:
        return load_file(path).sha256 == origin.sha256
    except InputError:  # the roster's reader says what is wrong with it
        return False


def _from_roster(labels: Sequence[str], reading: Reading) -> Network:
    """Return a network without contacts that holds a roster's attributes. Ask if its column of people is in doubt."""
    network = add_roster(Network(tuple(labels), np.zeros((0, 2), np.int32)), reading)
    if reading.people_column is None:
        naming_it = f"--people-column {shlex.quote(network._origin.people_column or '')}"
        doubts = [doubt for doubt in network._origin.doubts or () if "--exact-labels" in doubt]
        ask([doubt.replace("--exact-labels", naming_it) for doubt in doubts])
    return with_missing_values(network, reading)
