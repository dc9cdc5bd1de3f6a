"""Time-stamped contacts as users bring them: files, units, refusals, stored runs and reports."""

import pickle
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from support import assert_same_bits, cli, rank, recordings, sample, timed_models

import hpcepi
from hpcepi import InputError
from hpcepi.report.common.replay import replay_text

NOON = 1_700_049_600  # 2023-11-15 12:00 UTC
ROWS = [(0, "a", "b"), (20, "a", "b"), (40, "a", "b"), (60, "b", "c"), (80, "b", "c"), (7200, "c", "d")]
LOG = pd.DataFrame([(NOON + t, i, j) for t, i, j in ROWS], columns=["t", "i", "j"])
STEPS = LOG.assign(t=range(6))
SPELLS = pd.DataFrame({"i": list("abc"), "j": list("bcd"), "start": [0, 60, 7200], "end": [60, 90, 7200]})
MODEL = {"temporal": True, "beta": 0.5, "samples": 200, "infectious_period": "exponential:mean=7200"}


def dates(seconds):
    return pd.to_datetime(seconds, unit="s").astype(str)


@given(recordings(), timed_models())
def test_row_order_and_workers_change_no_bit(records, model):
    options = model(records) | {"samples": 70, "fractions": [0.5]}
    shuffled = records.sample(frac=1, random_state=1)
    assert_same_bits(sample(shuffled, workers=3, **options), sample(records, workers=1, **options))


@given(recordings(), timed_models())
def test_a_removal_leaves_the_other_draws(records, model):
    ends = pd.DataFrame({"t": [0, 11], "i": "p0", "j": "p1", "w": 1.0})  # so that the recording is as long without them
    records, more = pd.concat([records, ends]), records.assign(i="a stranger")
    options = model(records) | {"samples": 20, "keep_samples": True}
    options["outbreak_start"] = options["outbreak_start"].replace("first-contact", "first")
    removed = sample(pd.concat([more, records]), without=["a stranger"], **options)
    np.testing.assert_array_equal(removed.sample_times, sample(records, **options).sample_times)


def test_every_way_to_write_the_same_records_gives_the_same_bits():
    expected = sample(LOG, **MODEL)
    LOG.assign(t=dates(LOG.t)).to_csv("dates.csv", sep=";", index=False, encoding="utf-16")
    both_ways = pd.concat([LOG, LOG.rename(columns={"i": "j", "j": "i"})])
    named = SPELLS.rename(columns={"start": "t", "end": "left"})
    dated_spells = SPELLS.assign(start=dates(SPELLS.start + NOON), end=dates(SPELLS.end + NOON))
    for network, options in [
        ("dates.csv", {"outbreak_start": "2023-11-15T12:00"}),
        (both_ways, {"infectious_period": "exponential:mean=2h"}),
        (pickle.loads(pickle.dumps(hpcepi.as_network(LOG))), {"outbreak_start": NOON}),
        (SPELLS, {"record_length": 20}),
        (named, {"end_column": "left", "record_length": "20s", "time_unit": "s"}),
        (hpcepi.as_network(dated_spells, record_length="20s"), {}),
        (pd.concat([LOG, LOG.assign(i="0", j="1")]), {"largest_component": True}),
    ]:
        assert_same_bits(sample(network, **MODEL | options), expected)


def test_units_are_seconds():
    lengths = {
        "latent_period": 1830,
        "infectious_period": 86_400,
        "repeat_every": 10_800,
        "until": 604_800,
        "curve": 9000,
    }
    written = dict(zip(lengths, ["30.5min", "1d", "3h", "1w", "9000s"], strict=True))
    assert_same_bits(sample(LOG, **MODEL | written), sample(LOG, **MODEL | lengths))


def test_a_spell_can_be_one_chance_weighed_by_its_length():
    result = sample(SPELLS, temporal=True, weight="duration", beta=0.01, samples=20_000).sel(source="a", target="b")
    assert abs(result.p_infected - (1 - 0.99**60)) < 4 * result.p_infected_se and result.mit == 0


def test_stamps_too_fine_to_fit_are_rounded_with_a_warning(said):
    records = STEPS.assign(t=[0, 1e-7, 1, 2, 3, 5e6 + 1 / 3])
    result = sample(records, end=1e7, same_time_chains=False, temporal=True, beta=1, samples=2)
    assert result.mit.sel(source="a", target="d") == pytest.approx(5e6 + 1 / 3, abs=0.01) and "rounded" in said[0]


@pytest.mark.parametrize(
    ("network", "options", "message"),
    [
        ("karate", {}, "time stamps, and none were recognised"),
        (LOG, {"delay": "fixed:2", "beta": None}, "cannot honour --delay"),
        (LOG, {"tick": 1}, "cannot honour --tick"),
        (LOG, {"method": "steps"}, "cannot honour --method"),
        (
            LOG,
            {"temporal": False, "flatten": True, "repeat_every": 50},
            "--repeat-every needs time stamps, which --flatten ignores",
        ),
        (LOG, {"temporal": False, "flatten": True, "infectious_period": "4d"}, "--infectious-period has a unit"),
        (LOG, {"repeat_every": "7d"}, "with --until"),
        (LOG, {"repeat_every": "1.8h", "until": "1d"}, "loops would overlap"),
        (LOG, {"until": "4 moons"}, "The units are"),
        (LOG, {"infectious_period": "gamma:mean=4d,sd=1"}, "all of its times have a unit"),
        (LOG, {"outbreak_start": "last"}, "first, random, first-contact or a time"),
        (LOG, {"outbreak_start": "2030-01-01"}, "after the last record"),
        (LOG, {"outbreak_start": "first-contact", "infected": ["a", "b"]}, "cannot go with --infected"),
        (LOG, {"same_time_chains": True, "latent_period": 1}, "would be ignored"),
        (LOG, {"record_length": 20}, "no ends or durations"),
        (LOG, {"end_column": "t"}, "needs another column"),
        (STEPS, {"infectious_period": "4d"}, "--time-unit d"),
        (LOG.assign(t=LOG.t * 1000), {"until": "4d"}, "--time-unit ms"),
        (SPELLS, {}, "--record-length 1"),
    ],
)
def test_refusals_name_their_cause(network, options, message):
    with pytest.raises(InputError, match=message):
        sample(network, **MODEL | options)


def test_a_faulty_stamp_stops_only_what_needs_it():
    network = hpcepi.as_network(STEPS.assign(t=["1", "2", "3", "soon", "5", "6"]), time_column="t")
    assert sample(network, flatten=True, samples=2).reach.min() == 4
    with pytest.raises(InputError, match="'soon'"):
        sample(network, **MODEL)


def test_rank_agrees_with_mit_and_refuses_static_measures():
    model = MODEL | {"infectious_period": None}
    result, expected = rank(LOG, "mict,reach", **model), sample(LOG, **model)
    for name in ("reach", "reach_se", "mict", "mict_se"):
        np.testing.assert_array_equal(result[name], expected[name])
    assert result.reach_rank[np.argmax(result.reach.values)] == 1
    with pytest.raises(InputError, match="cannot honour --by degree"):
        rank(LOG, "reach,degree", **model)


def test_a_stored_run_knows_its_records():
    sample(LOG, out="run.zarr", **MODEL)
    with pytest.raises(InputError, match="its network is another"):
        sample(LOG.assign(t=LOG.t[::-1].values), out="run.zarr", **MODEL)
    more = MODEL | {"samples": 300}
    assert_same_bits(sample(LOG, out="run.zarr", **more), sample(LOG, **more))
    sample(hpcepi.as_network(LOG), flatten=True, out="flat.zarr", samples=5)
    assert sample(LOG.assign(t=0), flatten=True, out="flat.zarr", samples=6).attrs["complete"]


def test_a_target_error_overlooks_sources_who_can_infect_nobody():
    result = sample(LOG, **MODEL | {"outbreak_start": NOON + 50, "target_error": 0.1, "samples": 10**5})
    assert result.attrs["target_met"] and result.reach.sel(source="a") == 1


@pytest.mark.long
def test_the_command_replays_under_another_launcher():
    LOG.to_csv("log.csv", index=False)
    flags = "--beta 0.1 --infectious-period gamma:mean=1h,sd=20min --repeat-every 3h --until 1d"
    assert "starting at a random time" in cli("mit", "log.csv", *flags.split(), "-o", "run.zarr").stdout
    cli(*shlex.split(replay_text(hpcepi.open_run("run.zarr").attrs))[1:], "--cluster", "local", "--workers", 2)
    assert_same_bits("replay.zarr", "run.zarr")


def test_the_report_sets_the_flattened_reach_beside_the_true_one():
    """From the end of a chain that runs forward in time, k more people are reached by chance in 1 of k! orders."""
    chain = pd.DataFrame({"t": [0, 1000, 2001, 3000], "i": list("abcd"), "j": list("bcde")})
    sample(chain, temporal=True, beta=1, out="run.zarr")
    figures = hpcepi.figures("run.zarr")
    flattened, true = figures["order"].axes[0].lines[0].get_data()
    assert true.tolist() == [5, 5, 4, 3, 2]
    assert flattened[[0, -1]] == pytest.approx(2 + 1 / 2 + 1 / 6 + 1 / 24, abs=0.25)
    assert figures["contacts"].axes[0].patches[0].get_data().values.sum() == 4
    hpcepi.write_report("run.zarr", out="report.html")
    assert "People reached if order is ignored" in Path("report.html").read_text()
