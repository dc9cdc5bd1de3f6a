"""Bands of age or size, in the styles of statistics offices and statistical programs."""

from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcepi import InputError
from hpcepi.network.readers.bands import Band, consecutive, parse_band

# How each writes its first band, those between, and its last. `high` is in the band, and `end` is just past it.
STYLES = {
    "plain": ("0-{high}", "{low}-{high}", "{low}+"),
    "dashes": ("<{end}", "{low} – {high}", "≥{low}"),
    "padded": ("00-{high:02}", "{low:02}-{high:02}", ">={low}"),
    "socialmixr": ("[0,{end})", "[{low},{end})", "{low}+"),
    "conmat": ("[0,{end})", "[{low},{end})", "[{low},Inf)"),
    "pandas": ("[0, {end})", "[{low}, {end})", "[{low}, inf)"),
    "closed intervals": ("[0,{high}]", "[{low},{high}]", "[{low},Inf]"),
    "names of columns": ("age_0_{high}", "age_{low}_{high}", "age_{low}_plus"),
    "England": ("Aged {high} years and under", "Aged {low} to {high} years", "Aged {low} years and over"),
    "United States": ("Under {end} years", "{low} to {high} years", "{low} years and older"),
    "Eurostat's codes": ("Y_LT{end}", "Y{low}-{high}", "Y_GE{low}"),
    "Eurostat's labels": ("Less than {end} years", "From {low} to {high} years", "{low} years or over"),
    "Germany": ("under {end} years", "{low} to under {end} years", "{low} years and more"),
}


@pytest.mark.parametrize("style", STYLES)
@given(ends=st.sets(st.integers(1, 110), min_size=1, max_size=8), random=st.randoms(use_true_random=True))
def test_bands_are_parsed_back_in_any_order(style, ends, random):
    (first, between, last), limits = STYLES[style], [0, *sorted(ends)]
    bands = {
        (between if low else first).format(low=low, high=end - 1, end=end): Band(low, end - 1)
        for low, end in pairwise(limits)
    }
    bands[last.format(low=limits[-1])] = Band(limits[-1], None, True)
    assert {label: parse_band(label) for label in bands} == bands
    labels = random.sample(list(bands), len(bands))
    found, order = consecutive(labels)
    assert found.limits.tolist() == limits and found.is_open and [labels[i] for i in order] == list(bands)


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        ("7", Band(7)),
        ("7.0", Band(7)),
        ("7.000000e+00", Band(7)),
        ("Y7", Band(7)),
        ("Aged 7 years", Band(7)),
        ("Aged under 1 year", Band(0, 0)),
        ("<=4", Band(0, 4)),
        ("Y_LE4", Band(0, 4)),
        ("1 person in household", Band(1)),
        ("6-or-more person household", Band(6, None, True)),
        ("500 to 999 employees", Band(500, 999)),
        ("1,000 to 2,499 employees", Band(1000, 2499)),
        ("1,000+", Band(1000, None, True)),
        ("[95,100)", Band(95, 99)),
        ("(4,9]", Band(5, 9)),
        ("more than 5 persons", Band(6, None, True)),
    ],
)
def test_one_label(label, expected):
    assert parse_band(label) == expected


@pytest.mark.parametrize(
    "label", ["", "Total", "UNK", "7.5", "-1", "9-5", "05-Sep", "5/9", "2024-03-01", "12%", "6-11 months", "E06000001"]
)
def test_what_is_no_band(label):
    assert parse_band(label) is None


@pytest.mark.parametrize(
    ("labels", "limits", "high", "is_open"),
    [
        ("0 5 18", [0, 5, 18], None, False),
        ("0-5 5-10 10-14", [0, 5, 10], 14, False),
        ("Y_GE75 Y_GE80 Y_GE85 Y_LT75 Y75-79 Y80-84", [0, 75, 80, 85], None, True),
        ("0-64 >64", [0, 65], None, True),
    ],
)
def test_consecutive_bands(labels, limits, high, is_open):
    bands, _ = consecutive(labels.split())
    assert (bands.limits.tolist(), bands.high, bands.is_open) == (limits, high, is_open)


@pytest.mark.parametrize("labels", ["0-4 10-14", "0-9 5-14", "0-4 0-14 15+", "0-64 65+ 85+", "5 5.0"])
def test_gaps_and_overlaps_are_refused(labels):
    with pytest.raises(InputError, match="must not overlap or leave gaps"):
        consecutive(labels.split())
