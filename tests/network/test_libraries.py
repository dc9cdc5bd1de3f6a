"""Where SciPy, pandas or Parquet would do something else than a user means."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy import stats
from support import assert_same_bits, outbreak, sample

import hpcepi
from hpcepi.model.disease.distributions import parse_law
from hpcepi.model.varying.priors import parse_priors
from hpcepi.network.readers.dates import read_dates


@pytest.mark.parametrize("sd", [1e-3, 1e-6, 1e-9, 1e-20, 1e-30])
def test_a_narrow_weibull_has_the_mean_and_sd_that_were_asked(sd):
    values = parse_law("--delay", f"weibull:mean=2,sd={sd}").time_at(-np.log((np.arange(10**5) + 0.5) / 10**5))
    assert values.mean() == pytest.approx(2, abs=sd / 100 + 1e-15)
    assert values.std() == pytest.approx(sd, rel=0.01, abs=1e-15)


def test_a_weibull_that_is_too_wide_is_refused():
    with pytest.raises(hpcepi.InputError, match="sd is too large"):
        parse_law("--delay", "weibull:mean=1e-20,sd=1e20")


def test_scipys_newer_distributions_are_the_same_as_its_frozen_ones():
    newer, frozen = stats.Uniform(a=1, b=3), stats.uniform(1, 2)
    for option in "delay", "latent_period", "infectious_period":
        model = {"beta": 0.5, "infectious_period": 2, "samples": 20} | ({"beta": None} if option == "delay" else {})
        assert_same_bits(*(outbreak("paw", **model | {option: law}) for law in (newer, frozen)))
    priors = parse_priors("--vary", {"a": stats.Normal(mu=3, sigma=0.5), "b": stats.norm(3, 0.5)})
    np.testing.assert_allclose(priors["a"].values, priors["b"].values)
    assert priors["a"].text.startswith("scipy.")
    if hasattr(stats, "Binomial"):
        assert parse_law("", stats.Binomial(n=5, p=0.5)).atoms == parse_law("", stats.binom(5, 0.5)).atoms


@pytest.mark.parametrize("law", [stats.gamma, stats.Uniform, stats.gamma([1, 2])])
def test_what_is_not_one_distribution_is_refused(law):
    for options in {"delay": law}, {"latent_period": law}, {"vary": {"beta": law}}:
        with pytest.raises(hpcepi.InputError, match=r"(a family|an array) of SciPy distributions"):
            outbreak("paw", infectious_period=2, **options | ({} if "vary" in options else {"r0": 1}))


def seconds(*texts, form=None):
    return read_dates(pd.Series(texts, range(1, len(texts) + 1)), form).seconds.tolist()


def utc(*parts):
    return datetime.datetime(*parts, tzinfo=datetime.UTC).timestamp()


def test_a_date_by_its_iso_week():
    friday, next_year = (datetime.date.fromisocalendar(2026, *day).timetuple()[:3] for day in [(6, 5), (53, 7)])
    assert seconds("2026-W06-5", "2026-W53-7") == seconds("2026W065", "2026W537") == [utc(*friday), utc(*next_year)]
    assert seconds("2026-W06-5T10:30") == [utc(*friday, 10, 30)]
    assert seconds("2026 06 5", form="%G %V %u") == [utc(*friday)]
    for text in "2026-wk06-5", "2026 week 6 day 5", "2026-W06":
        with pytest.raises(hpcepi.InputError, match="no known form"):
            seconds(text)


@pytest.mark.parametrize("first", ["2026-02-01", "25/02/2026"])
@pytest.mark.parametrize("text", ["2026-03", "2026", "today", "now"])
def test_what_is_no_day_is_not_read_as_one(first, text):
    with pytest.raises(hpcepi.InputError, match=f"Line 2 has '{text}'"):
        seconds(first, text)


def test_the_present_is_no_limit_of_a_recording():
    records = pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"], "time": ["2026-02-01", "2026-02-03"]})
    with pytest.raises(hpcepi.InputError, match="--end is 'today'"):
        hpcepi.as_network(records, end="today")


def test_times_in_named_zones_around_a_change_of_the_clocks():
    texts = "2026-10-25 01:30 Europe/Paris", "2026-10-25 03:30 Europe/Paris", "2026-10-25 03:30 America/New_York"
    assert seconds(*texts) == [utc(2026, 10, 24, 23, 30), utc(2026, 10, 25, 2, 30), utc(2026, 10, 25, 7, 30)]
    for text in "2026-10-25 02:30 Europe/Paris", "2026-03-29 02:30 Europe/Paris":
        with pytest.raises(hpcepi.InputError, match="came twice or never"):
            seconds(texts[0], text)
    with pytest.raises(hpcepi.InputError, match="Line 2"):
        seconds(texts[0], "2026-10-25 02:30 Europe/Nowhere")


@pytest.fixture(scope="module")
def town_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made") / "town"
    hpcepi.make_population(200, out=folder, quiet=True)
    return {path.name: path.read_bytes() for path in folder.glob("*.parquet")}


@pytest.fixture
def town(town_files):
    Path("town").mkdir()
    for name, content in town_files.items():
        Path("town", name).write_bytes(content)
    return Path("town")


@pytest.mark.parametrize(
    ("name", "column"), [("people", "age"), ("people", "id"), ("contacts", "to"), ("contacts", "layer")]
)
def test_a_list_in_a_column_of_a_town(town, name, column):
    table = parquet.read_table(path := town / f"{name}.parquet")
    lists = pa.array([[1, 2]] * len(table))
    parquet.write_table(table.set_column(table.column_names.index(column), column, lists), path)
    with pytest.raises(hpcepi.InputError, match=f"{name}.parquet, the column '{column}' holds lists"):
        sample("town")


@pytest.mark.parametrize("network", ["town", "town/contacts.parquet"])
def test_a_flipped_bit_is_never_read_as_other_contacts(town, network):
    path = town / "contacts.parquet"
    content, expected = path.read_bytes(), hpcepi.read_network(network)
    for bit in np.random.default_rng(0).integers(8 * len(content), size=40):
        damaged = bytearray(content)
        damaged[bit // 8] ^= 1 << bit % 8
        path.write_bytes(damaged)
        try:
            read = hpcepi.read_network(network)
        except hpcepi.InputError:
            continue
        assert read.labels == expected.labels and np.array_equal(read.edges, expected.edges)
