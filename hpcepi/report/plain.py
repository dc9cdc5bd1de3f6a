"""What is said about an analysis that has no summary of its own."""

import numpy as np
import xarray as xr

from hpcepi.report.text import Summary, table_text


def summarise(result: xr.Dataset) -> Summary:
    return {"variables": {str(name): array.attrs["long_name"] for name, array in result.data_vars.items()}}


def overview(summary: Summary) -> str:
    return table_text([list(row) for row in summary["variables"].items()])


def answer(summary: Summary) -> str:
    return f"The results are {', '.join(summary['variables'])}."


def row_order(result: xr.Dataset) -> np.ndarray | slice:
    """The order of the rows in a report's table."""
    return slice(None)
