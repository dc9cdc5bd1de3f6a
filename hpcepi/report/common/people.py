"""People as a report names them, and the attributes that it shows beside them."""

import json
import shlex
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from hpcepi.analyses.shown import Showing, shown_attributes
from hpcepi.errors import InputError
from hpcepi.model.options import options_of
from hpcepi.network.factors import LATITUDE, LONGITUDE, meaning_of
from hpcepi.network.origin import Origin, origin_of
from hpcepi.network.people import columns_in
from hpcepi.network.readers.values import is_number
from hpcepi.notices import counted
from hpcepi.report.common.added_attributes import read_attributes
from hpcepi.report.common.text import listed
from hpcepi.store.datasets import plan_of

MOST_LISTED = 4  # people in a sentence
MOST_COLUMNS = 3  # attributes beside a table's numbers, unless --show names more
BRIEF = 16  # letters
MOST_GROUPS = 14  # that colours and markers can tell apart
WITH_ADDED = "hpcepi_attributes"  # in a result's encoding: its attributes, with those that --people has added


def showing(result: xr.Dataset, show: Any, people: Any = None, people_column: str | int | None = None) -> xr.Dataset:
    """The result, with these attributes to show in place of any that its run was told to.

    Those that the run did not keep are read from `people`.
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
    offered = pd.DataFrame() if people is None else read_attributes(result, people, people_column)
    added = [name for name in dict.fromkeys(names) if name not in kept]
    for name in added:
        if name not in offered:
            raise InputError(_absence(name, origin_of(result.attrs), [*kept, *offered], people is not None))
    if added:
        result.encoding = result.encoding | {WITH_ADDED: offered[added].join(kept)}
    return result


def _absence(name: str, origin: Origin, known: list[str], has_people: bool) -> str:
    """Why an attribute cannot be shown, and where it was if the run's input had it."""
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
    """The attributes that may be shown, as text, by label. Whatever is handed on takes them from here."""
    table = _all_attributes(result)
    names = shown_attributes(table, result.attrs)
    return table[names] if names else pd.DataFrame()


def _all_attributes(result: xr.Dataset) -> pd.DataFrame:
    """It is empty if there are none, or the result has lost its network."""
    if WITH_ADDED in result.encoding:
        return result.encoding[WITH_ADDED]
    if (plan := plan_of(result)) and plan.network.attributes:
        return pd.DataFrame(plan.network.attributes, pd.Index(plan.network.labels), dtype=object)
    if "node_attributes" in result.coords and "node" in result.dims:
        return pd.DataFrame(map(json.loads, result["node_attributes"].values), result["node"].values, dtype=object)
    return pd.DataFrame()


class Roster:
    def __init__(self, result: xr.Dataset) -> None:
        self.table = attribute_table(result)
        self._asked = options_of(result.attrs).groups or ""
        self._shown = result.attrs["parameters"].get("show") or []

    @cached_property
    def columns(self) -> list[str]:
        """The attributes worth showing: that of `--groups`, those of `--show`, and then others that are words."""

        def is_numeric(name: str) -> bool:
            return all(is_number(text) or not text for text in self.table[name].head(100))

        asked = [name for name in dict.fromkeys([self._asked, *self._shown]) if name in self.table]
        others = [name for name in self.table if name not in asked and meaning_of(name) not in (LATITUDE, LONGITUDE)]
        return [*asked, *sorted(others, key=is_numeric)][: max(MOST_COLUMNS, len(asked))]

    @property
    def headings(self) -> list[str]:
        return list(map(attribute_heading, self.columns))

    @cached_property
    def grouping(self) -> str | None:
        """The attribute that figures colour by: the first that sorts people into a few groups."""
        most = min(MOST_GROUPS, len(self.table) - 1)
        return next((name for name in self.columns if 1 < self.table[name].nunique() <= most), None)

    def of(self, label: str) -> list[str]:
        known = label in self.table.index
        return [self.table.at[label, name] if known else "" for name in self.columns]

    def named(self, label: str) -> str:
        """A label with one attribute."""
        text = self.table.at[label, self._brief] if self._brief and label in self.table.index else ""
        return f"{label} ({text})" if text and text != label else label

    @cached_property
    def _brief(self) -> str | None:
        """The first attribute that is short enough to follow a label."""
        return next((name for name in self.columns if self.table[name].head(1000).map(len).median() <= BRIEF), None)


def attribute_heading(name: str) -> str:
    """A roster without a header has its columns numbered."""
    return f"roster column {name}" if name.isdecimal() else name


def people_text(attributes: dict[str, Any], option: str) -> str:
    """Those whom an option names, as the user put it if that was by their attributes."""
    labels = attributes["parameters"][option]
    typed = attributes.get("options", {}).get(option)
    conditions = typed if isinstance(typed, list) else [typed]
    count = counted(len(labels), "person", "people")
    if all(isinstance(text, str) and columns_in(text) and text not in labels for text in conditions):
        return f"the {count} with {listed(conditions, 'or')}"
    return spoken(labels, "person", "people") if len(labels) <= MOST_LISTED else count


def spoken(labels: Sequence[str], one: str, many: str = "", joint: str = "and") -> str:
    """Labels for a sentence. Those that are numbers get a noun, or they would read as counts."""
    noun = many or f"{one}s" if len(labels) > 1 and joint == "and" else one
    return f"{noun} " * all(map(is_number, labels)) + listed(labels, joint)
