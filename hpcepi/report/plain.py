"""What is said about an analysis that names no `summary` module in its record."""

import pandas as pd
import xarray as xr

from hpcepi.analyses.registry import analysis_of
from hpcepi.report.common.frames import node_table
from hpcepi.report.common.people import Roster
from hpcepi.report.common.text import Summary, Table


def question(attributes: Summary) -> str:
    return analysis_of(attributes["kind"]).purpose


def summarise(result: xr.Dataset) -> Summary:
    return {"variables": {str(name): array.attrs["long_name"] for name, array in result.data_vars.items()}}


def answer(summary: Summary) -> str:
    return f"The results are {', '.join(summary['variables'])}."


def tables(summary: Summary, roster: Roster) -> list[Table]:
    return [Table("The results", ["Variable", "Meaning"], list(summary["variables"].items()))]


def listing(result: xr.Dataset) -> pd.DataFrame:
    return node_table(result)
