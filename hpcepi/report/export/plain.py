"""One table as CSV or Parquet."""

import re
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import pandas as pd


def spreadsheet_text(label: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a label as a formula."""
    dangerous = re.match(r"[\t\r]|\s*[-=+@]", label) and not re.fullmatch(r"-\d+(\.\d+)?", label)
    return f"'{label}" if dangerous else label


def write_csv(frames: Iterable[pd.DataFrame], path: Path | None) -> None:
    with ExitStack() as stack:
        file = stack.enter_context(path.open("w", encoding="utf-8", newline="")) if path else sys.stdout
        for number, frame in enumerate(frames):
            for name in frame.select_dtypes(exclude=["number", "bool"]):
                frame[name] = frame[name].map({label: spreadsheet_text(label) for label in frame[name].unique()})
            frame.to_csv(file, index=False, header=False if number else [spreadsheet_text(name) for name in frame])
        file.flush()


def write_parquet(frames: Iterable[pd.DataFrame], path: Path) -> None:
    from pyarrow import Table, parquet

    with ExitStack() as stack:
        writer = None
        for table in (Table.from_pandas(frame, preserve_index=False) for frame in frames):
            writer = writer or stack.enter_context(parquet.ParquetWriter(path, table.schema, write_page_checksum=True))
            writer.write_table(table)
