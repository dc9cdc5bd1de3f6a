"""Tables in binary files: Excel workbooks and Parquet."""

import csv
import io
import warnings
from itertools import islice
from typing import Any

from hpcepi.errors import InputError
from hpcepi.network.options import Reading, check_size
from hpcepi.network.readers.names import named_people, plain
from hpcepi.network.readers.tables.table import TextTable, frame_table, parse_table

CONTACT_SHEETS = ("contacts", "edges", "edgelist", "links", "ties")
ROSTER_SHEETS = ("people", "roster", "nodes", "participants", "vertices")


def workbook_table(content: bytes, sheet: str | None, usual_names: tuple[str, ...], reading: Reading) -> TextTable:
    """Read the named sheet, or else the only one with cells, with a usual name or header, or with a table."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not concern us
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for page in book.worksheets:
            page.reset_dimensions()  # some programs write wrong ones
        heads = {
            page.title: list(islice(filter(any, map(_texts, page.iter_rows(values_only=True))), 10))
            for page in book.worksheets
        }
        filled = [name for name, rows in heads.items() if rows]
        tests: list[Any] = [
            lambda name: len(filled) == 1,
            lambda name: plain(name) in usual_names,
            lambda name: usual_names is CONTACT_SHEETS and any(map(named_people, heads[name])),
            lambda name: sum(sum(map(bool, row)) > 1 for row in heads[name]) > 1,
        ]
        choices = (list(filter(test, filled)) for test in ([sheet.__eq__] if sheet else tests))
        chosen = next(filter(None, choices), [])
        if len(chosen) != 1:
            remedy = "Name one with --sheet" if usual_names is CONTACT_SHEETS else "Call the roster's sheet 'people'"
            raise InputError(f"Its sheets with cells are: {', '.join(map(repr, filled)) or 'none'}. {remedy}.")
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(_texts, book[chosen[0]].iter_rows(values_only=True)))
    table = parse_table(text.getvalue(), reading, ",")
    table.format = f"in the sheet {chosen[0]!r}"
    return table


def _texts(row: tuple[Any, ...]) -> list[str]:
    whole = (int(value) if isinstance(value, float) and value.is_integer() else value for value in row)
    return ["" if value is None else " ".join(str(value).splitlines()) for value in whole]


def read_parquet(source: Any) -> Any:
    """Read an Arrow table from a path or a stream, and verify its checksums if it has any."""
    from pyarrow import parquet

    file = parquet.ParquetFile(source, page_checksum_verification=True)
    check_size(0, file.metadata.num_rows)
    return file.read()


def parquet_table(content: bytes) -> TextTable:
    from pyarrow import BufferReader

    table = frame_table(read_parquet(BufferReader(content)).to_pandas(integer_object_nulls=True))
    table.format = "in Parquet"
    return table
