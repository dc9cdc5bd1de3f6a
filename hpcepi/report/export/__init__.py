"""Results in files for other programs."""

from __future__ import annotations

from pathlib import Path

from xarray import Dataset

from hpcepi.api.networks import NetworkLike
from hpcepi.api.runs import as_result
from hpcepi.checks import one_of
from hpcepi.errors import InputError
from hpcepi.notices import notify
from hpcepi.options.kinds import Names, PathLike
from hpcepi.report.common.output import output_file
from hpcepi.report.common.people import showing
from hpcepi.report.export.catalogue import Catalogue, Listing
from hpcepi.report.export.writers import write_csv, write_graphml, write_netcdf, write_parquet, write_workbook

NOT_TABLES = {".graphml": "GraphML", ".nc": "NetCDF"}
ENDINGS = (".csv", ".parquet", ".xlsx", *NOT_TABLES)


def export(
    run: PathLike | Dataset,
    *,
    out: PathLike | None = None,
    table: str | None = None,
    variable: str | None = None,
    force: bool = False,
    show: Names | None = None,
    people: NetworkLike | None = None,
    people_column: str | int | None = None,
    unfinished: bool = False,
) -> None:
    """Write a result for other programs, with the attributes that the run used beside people's values.

    Times and distances are as the result has them, and every format states their units.

    Parameters
    ----------
    run
        A result or a part of one, or a stored run's folder.
    out
        The file to write. A ``.csv`` or ``.parquet`` holds one table, an ``.xlsx`` all of them, a ``.nc`` the whole
        Dataset, and a ``.graphml`` the network with its scores. Without it, CSV goes to standard output.
    table
        Such as ``nodes``, ``pairs``, ``matrix``, ``edges``, ``curves``, ``groups``, ``scenarios``, ``chosen`` or
        ``arrivals``. The default is the one that answers the run's question. A name that the result lacks is refused,
        with those that it has.
    variable
        Write the table that holds this variable. With the table ``matrix``, it is the variable to write.
    force
        Replace the file that is there.
    show
        Attributes to write beside people, as well as those that the run used.
    people
        A roster, or the run's network, from which to show attributes that the run did not keep.
    people_column
        The roster's column of people, if it is not recognised.
    unfinished
        Write a run that is not finished. Each row then has ``complete`` false.
    """
    result, path = showing(as_result(run), show, people, people_column), None if out is None else Path(out)
    ending = one_of("The ending of -o", path.suffix.lower(), ENDINGS) if path else ".csv"
    if ending in NOT_TABLES and (table or variable):
        raise InputError(f"{NOT_TABLES[ending]} is not a table, so it takes no --table or --variable. Drop it.")
    if variable and table not in (None, "matrix"):
        raise InputError("--variable goes alone, or with --table matrix. Drop one of them.")
    if "refused" in result.attrs:
        raise InputError(f"The fit was refused, so it has no posterior to export.\n{result.attrs['refused']}")
    if not (result.attrs.get("complete", True) or unfinished):
        raise InputError(
            "The run is unfinished, so its values are missing or rest on fewer samples than were asked for. Finish it "
            "with `hpcepi resume`. To write what there is, marked as such, add --unfinished."
        )
    catalogue = Catalogue(result)
    listings = {} if ending in NOT_TABLES else _chosen(catalogue, table, variable, takes_many=ending == ".xlsx")
    if path is None:
        return write_csv(_only(listings).strips(), None)
    with output_file(path, force) as draft:
        if ending == ".graphml":
            write_graphml(result, catalogue.network, draft)
        elif ending == ".nc":
            write_netcdf(result, draft)
        elif ending == ".xlsx":
            write_workbook(result, listings, draft)
        else:
            (write_csv if ending == ".csv" else write_parquet)(_only(listings).strips(), draft)


def _only(listings: dict[str, Listing]) -> Listing:
    (listing,) = listings.values()
    return listing


def _chosen(catalogue: Catalogue, table: str | None, variable: str | None, takes_many: bool) -> dict[str, Listing]:
    """Return the tables to write, by name: the one that was asked for, or else all for a workbook, or the default."""
    if table:
        return {table: catalogue.named(table, variable)}
    if variable:
        return {variable: catalogue.holding(variable)}
    listings = catalogue.listings
    if takes_many:
        repeats = ["pairs"] if "arrivals" in listings else []
        return {name: listing for name, listing in listings.items() if name not in repeats}
    table = catalogue.default()
    if others := [name for name in listings if name != table]:
        notify(f"This is the table {table}. --table also takes {', '.join(others)}; an .xlsx holds them all.")
    return {table: listings[table]}
