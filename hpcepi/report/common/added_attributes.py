"""Attributes that a run did not keep, read again for a report or an export."""

import os
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.choices import ask
from hpcepi.errors import InputError
from hpcepi.files import load_file
from hpcepi.network.building.roster import add_roster
from hpcepi.network.graph import Network
from hpcepi.network.options import Reading
from hpcepi.network.people import with_missing_values
from hpcepi.network.population.folders import is_population
from hpcepi.network.reading import load_with_records
from hpcepi.store.datasets import plan_of


def read_attributes(result: xr.Dataset, people: Any, people_column: str | int | None) -> pd.DataFrame:
    """As text, for each of the result's labels. `people` is a roster, or the network that the run was given."""
    origin, labels = result.attrs["input"], _labels(result)
    reading = Reading.load(origin.get("reading", {}))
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
    ends = [np.ravel(result[end]).tolist() for end in ("node", "source", "target") if end in result.coords]
    if not ends:
        raise InputError("This result names no people, so --people has nothing to add to it. Drop it.")
    return list(dict.fromkeys(label for labels in ends for label in labels))


def _is_the_network(people: Any, origin: dict[str, Any]) -> bool:
    """A file is taken for it by its name or its contents. Any other file, and any table, is a roster."""
    if not isinstance(people, str | os.PathLike):
        return not isinstance(people, pd.DataFrame)
    path = Path(people)
    if is_population(path) or os.fspath(people) == origin.get("name"):
        return True
    try:
        return load_file(path).sha256 == origin.get("sha256")
    except InputError:  # the roster's reader says what is wrong with it
        return False


def _from_roster(labels: Sequence[str], reading: Reading) -> Network:
    """Naming the roster's column of people settles any doubt about it."""
    network = add_roster(Network(tuple(labels), np.zeros((0, 2), np.int32)), reading)
    if reading.people_column is None:
        naming_it = f"--people-column {shlex.quote(network._origin.people_column or '')}"
        doubts = [doubt for doubt in network._origin.doubts or () if "--exact-labels" in doubt]
        ask([doubt.replace("--exact-labels", naming_it) for doubt in doubts])
    return with_missing_values(network, reading)
