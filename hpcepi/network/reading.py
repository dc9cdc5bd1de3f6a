"""Reading any supported file or object as a `Network`."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from hpcepi.checks import flag_of, one_of, plain
from hpcepi.errors import InputError
from hpcepi.files import File, binary_format, damage_explained, decode, load_file
from hpcepi.network import builtin
from hpcepi.network.building.labels import is_about_labels
from hpcepi.network.building.records import Records, build_network
from hpcepi.network.building.roster import add_roster
from hpcepi.network.building.spells import contacts_between_people, cut_spells
from hpcepi.network.building.weights import flux_choices, plain_weight
from hpcepi.network.graph import Network, largest_component, weighted_by_layer
from hpcepi.network.layers import NO_LAYERS
from hpcepi.network.options import Reading
from hpcepi.network.origin import Origin
from hpcepi.network.people import with_missing_values
from hpcepi.network.population.towns import is_population, read_population
from hpcepi.network.readers.edge_lists import edges
from hpcepi.network.readers.formats import graphs, matrices, numbered, ucinet
from hpcepi.network.readers.tables import lists, table
from hpcepi.network.units import EXCEL

# Which weights to take if the options name none: none; a column that is named as one; or passengers, from anywhere.
Weighing = Literal["as asked", "named", "fluxes"]
LATER_OPTIONS = (  # those that can still be applied to a network that has been read
    "people",
    "people_column",
    "add_people",
    "encoding",
    "largest_component",
    "exact_labels",
    "flatten",
    "unweighted",
    "layer_weight",
)


def _read_table(parsed: table.TextTable, reading: Reading) -> Records:
    """Read a table as a matrix if it looks like one, and otherwise as an edge list."""
    if reading.format != "edges" and reading.columns is None and matrices.find_margins(parsed):
        return matrices.read_matrix_table(parsed, reading)
    named = {column for column in reading.columns or () if not str(column).isdecimal()}
    names_them = bool(named) and named <= set(parsed.cells.iloc[0])
    table.take_header(parsed, names_them or None if reading.header is None else reading.header)
    if spread := lists.spread_out(parsed):
        return edges.read_edge_table(spread, _blanks_are_nobody(reading))
    return edges.read_edge_table(parsed, reading)


def _blanks_are_nobody(reading: Reading) -> Reading:
    return replace(reading, missing=reading.missing or ("",))


def _read_edge_text(text: str, reading: Reading) -> Records:
    if lists.has_attributes(text):
        return edges.read_edge_table(lists.attribute_table(text, reading), reading)
    return _read_table(table.parse_table(text, reading), reading)


# A format has a reader of text or a reader of bytes.
TEXT_READERS: dict[str, Callable[[str, Reading], Records]] = {
    "edges": _read_edge_text,
    "lists": lambda text, reading: edges.read_edge_table(
        lists.neighbour_table(text, reading), _blanks_are_nobody(reading)
    ),
    "matrix": lambda text, reading: matrices.read_matrix_table(table.parse_table(text, reading), reading),
    "mtx": numbered.read_matrix_market,
    "metis": numbered.read_metis,
    "pajek": numbered.read_pajek,
    "dl": ucinet.read_dl,
    "gml": graphs.read_gml,
    "graphml": graphs.read_graphml,
    "gexf": graphs.read_gexf,
    "gdf": graphs.read_gdf,
    "json": graphs.read_node_link,
}
BINARY_READERS: dict[str, Callable[[bytes, Reading], Records]] = {
    "xlsx": lambda content, reading: _read_table(
        table.workbook_table(content, reading.sheet, table.CONTACT_SHEETS, reading), reading
    ),
    "parquet": lambda content, reading: edges.read_edge_table(table.parquet_table(content), reading),
    "mat": matrices.read_matlab,
    "npz": matrices.read_numpy,
}
SIGNATURES = {  # tests of a text's first lines, in the order in which they are tried
    "mtx": numbered.MARKET_BANNER.match,
    "gml": graphs.GML_START.search,
    "pajek": numbered.PAJEK_START.search,
    "dl": ucinet.START.match,
    "gdf": graphs.GDF_START.match,
    "json": graphs.JSON_START.match,
}
SUFFIXES = {".mtx": "mtx", ".graph": "metis", ".metis": "metis", ".adjlist": "lists"}


def load_with_records(
    source: Any, reading: Reading, weighing: Weighing = "as asked", timed: bool = True
) -> tuple[Network, Records | None]:
    """Return the network and, unless the source was one already, the records that it was merged from.

    It has a timeline only if `timed`, since a timeline goes into its fingerprint and into stored plans.
    """
    records, timed = None, timed and not reading.flatten
    if isinstance(source, Network):
        network = weighted_by_layer(_as_read(source, reading, timed), reading.layer_factors)
    else:
        named = isinstance(source, str | os.PathLike)
        try:
            read, origin = _open_named(os.fspath(source)) if named else (partial(_read_object, source), Origin())
            records, reading = _read_records(read, reading, weighing)
            if reading.unweighted or not (origin.sha256 or isinstance(source, pd.DataFrame)):
                records.possible_weights = []  # graphs and arrays keep networkx's convention
            if (
                weighing == "named"
                and not reading.weight_by_records
                and (name := plain_weight(records.possible_weights))
            ):
                records, reading = _read_records(read, replace(reading, weight=name), weighing)
                records.notes.append(f"Exposure is in proportion to column {name}; --unweighted would ignore it.")
            network = build_network(records, reading, origin, timed)
        except InputError as error:
            raise InputError(f"{os.fspath(source)}: {error}" if named else str(error)) from None
        except MemoryError:
            raise InputError(
                "Memory ran out while reading the network. Use a part of it, or a larger machine."
            ) from None
    if reading.weight_scale != 1 and records and records.weights is None and not reading.weight_by_records:
        raise InputError("--weight-scale has no weights to scale. Add --weight or --weight-by-records.")
    if reading.people is not None:
        network = add_roster(network, reading)
    network = largest_component(network) if reading.largest_component else network
    return _noting(with_missing_values(network, reading), reading), records


def _as_read(network: Network, reading: Reading, timed: bool) -> Network:
    """Apply the options to a network that was read before, and refuse any that would need its input again."""
    defaults = Reading()
    others = replace(reading, **{name: getattr(defaults, name) for name in LATER_OPTIONS})
    is_weighed_twice = reading.layer_weight and network._origin.options.layer_weight
    if others != defaults or is_weighed_twice or (reading.unweighted and network.weights is not None):
        raise InputError("A Network has already been read. Give the reading options to read_network instead.")
    if not timed and network._timeline is not None:
        network = replace(network, _timeline=None)
    if reading.unweighted:
        network = replace(network, _possible_weights=())
    if reading.exact_labels:
        doubts = tuple(doubt for doubt in network._origin.doubts or () if not is_about_labels(doubt))
        network = replace(network, _origin=replace(network._origin, doubts=doubts))
    return network


def _noting(network: Network, reading: Reading) -> Network:
    """Add these options to those that the network's origin says it was read with."""
    defaults, earlier = Reading().stored(), dict(network._origin.reading or {})
    options = {name: stored for name, value in reading.stored().items() if (stored := plain(value)) != defaults[name]}
    origin = replace(network._origin, reading=earlier | options)
    if "people" in options and earlier.keys() & {"people", "largest_component"}:
        origin = replace(origin, derived="given its roster in a second step")
    return network if origin == network._origin else replace(network, _origin=origin)


def _read_records(
    read_as_given: Callable[[Reading], Records], reading: Reading, weighing: Weighing
) -> tuple[Records, Reading]:
    """Return the records of contacts between people, and the options, with a weight if one was chosen for fluxes."""

    def read(reading: Reading) -> Records:
        records = read_as_given(reading)
        if not records.is_edge_list:  # the reader of edge lists applies --missing itself
            records = records.without(reading.missing or ())
        return contacts_between_people(records, reading)

    records = read(reading)
    if weighing == "fluxes" and reading.weight is None and not reading.weight_by_records:
        flux = None if reading.unweighted else records.flux
        weight = flux.column if flux else None
        reading = replace(reading, weight=weight, weight_by_records=weight is None, unweighted=False)
        records = read(reading) if weight else records
        records.doubts += flux_choices(flux) if flux else []
        if not records.share_listed_both_ways():  # each route is then listed once
            records.doubts = [doubt for doubt in records.doubts if doubt != edges.MOVEMENTS]
        records.notes = [note for note in records.notes if "--weight" not in note]
        records.notes.append(f"Fluxes are from --weight {weight}." if weight else "Fluxes are the numbers of records.")
    _refuse_ignored_options(records, reading)
    if reading.layer == NO_LAYERS:
        records = replace(records, layers=None)
    return cut_spells(records, reading), reading


def _refuse_ignored_options(records: Records, reading: Reading) -> None:
    for option in ["start", "end", "time_format", *(["time_unit"] if reading.time_unit == EXCEL else [])]:
        if getattr(reading, option) is not None and records.stamps is None:
            remedy = "Name their column with --time-column" if records.is_edge_list else "Drop it"
            raise InputError(f"{flag_of(option)} needs time stamps, and none were recognised. {remedy}.")
    for option in ["columns", "where", "time_column", "end_column", *([] if reading.layer == NO_LAYERS else ["layer"])]:
        if getattr(reading, option) is not None and not records.is_edge_list:
            raise InputError(
                f"{flag_of(option)} is for edge lists, and this was read as {records.format}. Drop it, or set --format."
            )


def _open_named(name: str) -> tuple[Callable[[Reading], Records], Origin]:
    """Return a function that reads the file, folder or built-in network of this name, and its origin."""
    if is_population(Path(name)):
        return partial(read_population, Path(name)), Origin(name=name)
    if name != "-" and not os.path.exists(name):
        if not builtin.is_builtin(name):
            raise InputError(f"There is no such file. Check the path, or use a built-in network: {builtin.USAGE}.")
        return partial(builtin.read_builtin, name), Origin(name=name)
    file = load_file(Path(name))
    return partial(_read_file, file), Origin(name=name, sha256=file.sha256)


def _read_file(file: File, reading: Reading) -> Records:
    formats = [*TEXT_READERS, *BINARY_READERS]
    kind = one_of("--format", reading.format, formats) if reading.format else binary_format(file)
    text, notes = ("", []) if kind in BINARY_READERS else decode(file.content, reading.encoding)
    kind = kind or _text_format(text, file.suffix)
    for option, kinds in ("sheet", ["xlsx", "dl"]), ("header", ["edges", "lists", "matrix", "xlsx"]):
        if getattr(reading, option) is not None and kind not in kinds:
            raise InputError(f"--{option} does not apply to the format {kind}. Drop it, or set --format.")
    with damage_explained(kind):
        if kind in BINARY_READERS:
            return BINARY_READERS[kind](file.content, reading)
        records = TEXT_READERS[kind](text, reading)
    return replace(records, notes=notes + records.notes)


def _text_format(text: str, suffix: str) -> str:
    """Return the format that a text's first lines show, or else its file's suffix."""
    head = text[: 2**16]
    for kind, is_shown_by in SIGNATURES.items():
        if is_shown_by(head):
            return kind
    if re.match(r"\s*(<[?!]|<graphml|<gexf|<html|[\[{]\s*[\"{\[])", head):
        if root := re.search(r"<(graphml|gexf)\b", head):
            return root[1]
        raise InputError("This looks like a web page, XML or JSON, but is no known network format. Save it as CSV.")
    if suffix in SUFFIXES:
        return SUFFIXES[suffix]
    return "metis" if numbered.is_metis(text) else "lists" if lists.is_neighbour_lists(text) else "edges"


def _read_object(source: Any, reading: Reading) -> Records:
    if isinstance(source, pd.DataFrame):
        labelled = not isinstance(source.index, pd.RangeIndex) and source.index.equals(source.columns)
        if labelled and reading.columns is None:  # an adjacency matrix
            return matrices.read_array(source.fillna(0).to_numpy(), reading, list(map(str, source.index)))
        return edges.read_edge_table(table.frame_table(source), reading)
    if isinstance(source, np.ndarray) or sparse.issparse(source):
        return matrices.read_array(source, reading)
    import networkx as nx

    if isinstance(source, nx.Graph):
        return graphs.read_networkx(source, reading)
    raise InputError(
        f"The network is a {type(source).__name__}, but must be a Network, a path, a networkx graph, "
        "a SciPy or NumPy matrix, or a pandas edge table."
    )
