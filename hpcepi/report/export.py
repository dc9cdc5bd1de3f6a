"""Results as tables for other programs."""

import os
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.errors import InputError
from hpcepi.notices import warn


def spreadsheet_text(label: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a label as a formula."""
    dangerous = re.match(r"[\t\r]|\s*[-=+@]", label) and not re.fullmatch(r"-\d+(\.\d+)?", label)
    return f"'{label}" if dangerous else label


def node_columns(result: xr.Dataset, dimension: str = "source") -> dict[str, np.ndarray]:
    """Every variable along this dimension alone. One by fraction gives `NAME[0.5]` and so on."""
    columns = {}
    for name, array in result.data_vars.items():
        if array.dims == (dimension,):
            columns[str(name)] = array.values
        elif array.dims == (dimension, "fraction"):
            columns |= {
                f"{name}[{share}]": values
                for share, values in zip(array["fraction"].values, array.values.T, strict=True)
            }
    return columns


def node_table(result: xr.Dataset) -> pd.DataFrame:
    """One row for each person; or for each contact that was ranked, or each run of a policy."""
    if "run" in result.dims:
        return result.drop_dims("day").to_dataframe().reset_index()
    dimension = next(name for name in ("edge", "node", "source") if name in result.dims)
    keys = ("source", "target") if dimension == "edge" else (dimension,)
    labels = {key: [spreadsheet_text(label) for label in result[key].values] for key in keys}
    return pd.DataFrame({**labels, **node_columns(result, dimension)})


def export_table(result: xr.Dataset, out: Path | None, force: bool) -> None:
    """Write the per-node table as CSV, to a file or to standard output."""
    if out is not None and out.suffix.lower() != ".csv":
        raise InputError(f"-o is {str(out)!r}, but the table is CSV. Give a name that ends in .csv.")
    if out is not None and os.path.lexists(out) and not force:
        raise InputError(f"{out} exists. Choose another -o, or replace it with --force.")
    if not result.attrs["complete"]:
        warn("The run is unfinished: values are missing, or are running means from samples_done samples.")
    table = node_table(result)
    if out is None:
        table.to_csv(sys.stdout, index=False)
        return
    draft = out.with_name(f".{out.name}.{os.getpid()}")
    try:
        table.to_csv(draft, index=False)
        draft.replace(out)
    except OSError as error:
        if draft.parent.is_dir():
            draft.unlink(missing_ok=True)
        raise InputError(f"{out} cannot be written: {error.strerror or error}. Choose another -o.") from None
