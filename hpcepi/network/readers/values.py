"""What the text of a cell can be: a number, a date, or a mark for "not known"."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from hpcepi.errors import InputError

NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
THOUSANDS = r"[1-9]\d{0,2}(?:,\d{3})+"
MONTHS = re.findall(r"\w+", "january february march april may june july august september october november december")
WEEKDAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
_MONTH, _WEEKDAY = (f"(?:{'|'.join(name[:3] for name in names)})[a-z]*" for names in (MONTHS, WEEKDAYS))
_DAYS = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?",
    r"\d\d?[-/.]\d\d?[-/.]\d{2,4}",
    rf"\d\d?(?:st|nd|rd|th)?[-/ ]?{_MONTH}[-/ ]?\d{{2,4}}",
    rf"{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}}",
)
DATE = re.compile(rf"(?:{_WEEKDAY},? )?(?:{'|'.join(_DAYS)}|\d\d?:\d\d(?:[ap]m)?)([ T:,].*)?", re.IGNORECASE)
UNKNOWN = {
    "",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "<na>",
    "null",
    "none",
    "unknown",
    "missing",
    "\\n",
    "?",
    "-",
    "--",
    ".",
    "–",
}
# What a last row of totals may be called.
SUMS = ("total", "totals", "sum", "grandtotal", "mean", "average", "summe", "gesamt", "insgesamt", "totale", "totaal")


def is_number(text: str) -> bool:
    return NUMBER.fullmatch(text) is not None


def is_date(text: str) -> bool:
    return DATE.fullmatch(text) is not None


def is_unknown(text: str) -> bool:
    return text.lower() in UNKNOWN and text not in ("Nan", "Na", "NAN")  # two names, and an airport


def distinct(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Return a code for each cell, and the column's different texts, which those codes index."""
    if isinstance(column.dtype, pd.CategoricalDtype):  # its texts have been told apart already
        codes = column.cat.codes.to_numpy()
        used = np.bincount(codes, minlength=len(column.cat.categories)) > 0
        return (np.cumsum(used, dtype=np.int32) - 1)[codes], np.asarray(column.cat.categories, object)[used]
    codes, texts = pd.factorize(column)
    return codes, np.asarray(texts, object)


def all_known(values: np.ndarray, texts: pd.Series, rule: str) -> np.ndarray:
    """Return the values that were read from these texts, and refuse the first text that gave NaN."""
    if np.isnan(values).any():
        bad = int(np.argmax(np.isnan(values)))
        raise InputError(
            f"Line {texts.index[bad]} has {texts.iloc[bad]!r}, but must have {rule}. Correct or remove it."
        )
    return values


def _ungrouped(texts: Iterable[str]) -> list[str]:
    """Remove the thousands separators that leave no doubt: spaces, and a mark that any number has twice or first."""
    texts = list(texts)
    marks = " \xa0\u202f'"
    for grouping, decimal in (",", "."), (".", ","):
        marked = [text for text in texts if grouping in text]
        twice = re.compile(rf"[1-9]\d{{0,2}}([{grouping}]\d{{3}}){{2,}}")
        if any(0 < text.index(grouping) < text.rfind(decimal) or twice.fullmatch(text) for text in marked):
            marks += grouping
    grouped = re.compile(f"[1-9]\\d{{0,2}}(([{marks}])\\d{{3}})+([.,]\\d+)?")
    return [text.replace(match[2], "") if (match := grouped.fullmatch(text)) else text for text in texts]


def numbers(column: pd.Series) -> np.ndarray:
    """Return a column's values, with NaN where one is not a number. A comma is a decimal mark, unless in doubt."""
    codes, given = distinct(column)
    texts = _ungrouped(given)
    commas = [text for text in texts if "," in text]
    grouped = all(re.fullmatch(THOUSANDS, text) for text in commas)
    if commas and (grouped or any("." in text for text in texts)):
        line = column.index[np.argmax(codes == texts.index(commas[0]))]
        raise InputError(
            f"Line {line} has {commas[0]!r}, whose comma could mark decimals or thousands. "
            "Save the numbers with a decimal point and no thousands separator."
        )
    values = [float(text.replace(",", ".")) if is_number(text) else np.nan for text in texts]
    return np.asarray(np.array(values)[codes])


def amounts(column: pd.Series, table_format: str) -> np.ndarray:
    """Read counts of people as `numbers` does, but refuse 1.550 beside 550, where the point may mark thousands.

    1,550 has thousands, unless semicolons separate the columns, as they do where a comma is the decimal mark.
    """
    if "semicolons" not in table_format and column[column.str.contains(",")].str.fullmatch(THOUSANDS).all():
        column = column.str.replace(",", "")
    pointed = [text for text in _ungrouped(column) if "." in text]
    is_grouped = all(re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+", text) for text in pointed)
    if pointed and is_grouped and any(re.fullmatch(r"[1-9]\d{0,2}", text) for text in column):
        raise InputError(
            f"Line {column.index[column == pointed[0]][0]} has {pointed[0]!r}, whose point could mark decimals or "
            "thousands. Save the numbers with no thousands separator, and all with the same number of decimals."
        )
    return numbers(column)
