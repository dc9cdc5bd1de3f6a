"""Time stamps are followed, outbreaks are not cut off by the recording, and R0 is the one that was asked for."""

import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pasting import answer, cases, offered, pasted, reach, refusal, save
from support import assert_same_bits, cli, outbreak, sample

import hpcepi

SCHOOL = "HighSchool2013_proximity_net.csv.gz"
BACKWARDS = "time,from,to / 2026-01-05 09:00,b,c / 2026-01-05 10:00,a,b"  # b meets c before a can infect b
DAY = 86_400


@pytest.fixture(scope="module")
def school(networks):
    return hpcepi.read_network(networks / SCHOOL)


@pytest.mark.slow
def test_a_bare_beta_could_mean_either():
    save("log.csv", BACKWARDS)
    assert {flags: reach(summary) for flags, summary in pasted("mit log.csv --beta 1 --sources a").items()} == {
        "--temporal": 2,
        "--flatten": 3,
    }
    assert reach(answer("mit log.csv --beta 1 --sources a --weight-by-records")) == 3
    assert reach(answer("mit log.csv --beta 1 --sources a --infectious-period 2h")) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "mit log.csv",
        "mit log.csv --beta 0.5 --infectious-period 2",
        "rank log.csv --by reach",
        "rank log.csv --by mict,degree",
        "mit log.csv --delay fixed:2",
        "mit log.csv --stratify",
        "exact log.csv",
        "sis log.csv --runs 2",
        "arrival log.csv --simulate",
    ],
)
def test_no_command_flattens_unasked(line):
    save("log.csv", BACKWARDS)
    answers = pasted(line)
    assert answers.pop("--flatten")["input"]["time_flattened"]
    assert not any(summary["input"]["time_flattened"] for summary in answers.values())


def test_measures_of_structure_need_no_answer():
    assert hpcepi.rank(save("log.csv", BACKWARDS), by="degree", quiet=True).degree.values.tolist() == [1, 2, 1]


def test_testing_follows_the_days():
    log = save("log.csv", "date,from,to / 2026-01-05,b,c / 2026-01-06,a,b")
    options = {
        "by": "none",
        "beta": 1,
        "infected": "a",
        "days": 2,
        "runs": 2,
        "tests": 1,
        "uptake": 1e-9,
        "quiet": True,
    }
    assert (hpcepi.compare_testing(log, **options).ever_infected == 2).all()
    assert (hpcepi.compare_testing(log, flatten=True, **options).ever_infected == 3).all()


@pytest.mark.long
def test_the_schools_outbreaks_outlast_its_recording(networks):
    line = f"outbreak {networks / SCHOOL} --r0 3 --latent-period 2d --infectious-period 4d --samples 100"
    answers = pasted(line)
    assert list(answers) == ["--repeat-every 7d", "--repeat-every 4d"]
    for summary in answers.values():
        assert (
            summary["parameters"]["outbreak_start"] == "random"
            and summary["levels"][0]["scenarios"][0]["p_major"] > 0.66
        )


@pytest.mark.slow
@pytest.mark.parametrize("command", ["outbreak", "vaccinate --doses 1 --by degree"])
def test_what_follows_the_recording_is_asked(command):
    save("log.csv", f"{BACKWARDS} / 2026-01-05 11:00,d,e")
    answers = pasted(f"{command} log.csv --beta 1 --infectious-period 3d --infected a")
    assert list(answers) == ["--repeat-every 1d", "--repeat-every never"]
    if command == "outbreak":
        assert list(map(cases, answers.values())) == [3, 2]


def chain(people):
    """Return records in which each person meets the next, an hour after the meeting before."""
    return pd.DataFrame(
        {"t": 1_700_000_000 + 3600 * np.arange(people - 1), "i": range(people - 1), "j": range(1, people)}
    )


def test_the_limit_is_two_in_a_hundred():
    """From the head of a chain of four, the last is infected, at the last stamp, with probability β³."""
    records = pd.concat([chain(4), chain(2).assign(i=8, j=9)])
    options = {"infectious_period": "90min", "infected": [0], "same_time_chains": False, "samples": 2}
    outbreak(records, beta=0.05, **options)
    with pytest.raises(hpcepi.InputError, match="still going when the records ran out"):
        outbreak(records, beta=0.3, **options)


def test_the_chance_that_an_outbreak_is_still_going():
    """After three steps on a path, only someone who was infected in the last can still transmit."""
    result = outbreak("path:9", beta=0.5, infectious_period=1, infected=[1], until=3, samples=20_000).squeeze()
    assert abs(result.p_ongoing - 1 / 8) < 4 * result.p_ongoing_se < 0.02
    assert "p_ongoing" not in outbreak("path:9", beta=0.5, infectious_period=1, samples=2)


@pytest.mark.slow
def test_the_answers_say_what_stopped_them():
    printed = cli("outbreak", "path:9", "--beta", 1, "--infected", 1, "--until", 3).stdout
    assert "Cases are counted after 3 steps. Then 100% of outbreaks were still going." in " ".join(printed.split())
    printed = cli("mit", save("log.csv", BACKWARDS), "--temporal", "--beta", 1).stdout
    assert printed.startswith("Largest outbreaks within the recording")


def test_a_loop_may_be_a_little_shorter_than_the_recording():
    options = {"beta": 0.7, "until": "3d", "samples": 50, "same_time_chains": False}
    records = chain(27).assign(i=lambda table: table.i % 5, j=lambda table: table.j % 5)
    assert_same_bits(sample(records, repeat_every="1d", **options), sample(records[:24], repeat_every="1d", **options))
    with pytest.raises(hpcepi.InputError, match="loops would overlap"):
        sample(records, repeat_every="22h", **options)


def test_a_looped_run_starts_at_any_time_of_the_loop():
    """One record a day is met within six hours in a quarter of the starts."""
    result = sample(chain(2), beta=1, infectious_period="6h", repeat_every="1d", until="2d", samples=20_000)
    assert abs(result.p_infected[0, 1] - 0.25) < 4 * result.p_infected_se[0, 1] < 0.02


def second_generation(records, beta, latent, period, loop, random_start, outbreaks):
    """Return the size of the second generation over that of the first, by tossing a coin for each record."""
    random, first, span = np.random.default_rng(1), records.t.min(), np.ptp(records.t)
    both = pd.concat([records, records.rename(columns={"i": "j", "j": "i"})]).sort_values("t")
    records_of = {person: (rows.t.to_numpy() - first, rows.j.to_numpy()) for person, rows in both.groupby("i")}

    def infections(person, time):
        infectious_from, infectious_until, infected_at = time + latent, time + latent + period(random), {}
        for shift in np.arange(infectious_from // loop, infectious_until // loop + 1) * loop if loop else [0]:
            times, others = records_of[person]
            low, high = np.searchsorted(times, [infectious_from - shift, infectious_until - shift], "right")
            for record in low + np.flatnonzero(random.random(high - low) < beta):
                infected_at.setdefault(others[record], times[record] + shift)
        return infected_at

    sizes = np.zeros(2)
    for index in np.resize(list(records_of), outbreaks):
        for case, time in infections(index, random.random() * (loop or span) if random_start else -0.5).items():
            sizes += 1, len(infections(case, time).keys() - {index})
    return sizes[1] / sizes[0]


@pytest.mark.long(but_the_first=1)
@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "latent", "period", "loop", "random_start"),
    [
        ({"infectious_period": "1d"}, 0, lambda _: DAY, 0, False),
        ({"infectious_period": "1d", "outbreak_start": "random"}, 0, lambda _: DAY, 0, True),
        ({"infectious_period": "4d", "latent_period": "2d"}, 2 * DAY, lambda _: 4 * DAY, 7 * DAY, True),
        ({"infectious_period": "exponential:mean=2d"}, 0, lambda random: random.exponential(2 * DAY), 5 * DAY, True),
    ],
)
def test_r0_against_a_count_of_the_second_generation(networks, school, options, latent, period, loop, random_start):
    beta = outbreak(school, r0=2, repeat_every=loop or "never", samples=1, **options).beta.item()
    records = pd.read_csv(networks / SCHOOL, sep=r"\s+", usecols=[0, 1, 2], names=["t", "i", "j"])
    assert second_generation(records, beta, latent, period, loop, random_start, 15_000) == pytest.approx(2, rel=0.05)


def test_r0_on_daily_records_is_that_of_the_static_model():
    """Each case has two other contacts, and two days in which to infect each."""
    records = pd.DataFrame([(0, *edge) for edge in nx.petersen_graph().edges], columns=list("tij"))
    result = outbreak(records, r0=1.5, infectious_period=2, repeat_every=1, same_time_chains=False, samples=1)
    assert result.beta.item() == pytest.approx(1 - math.sqrt(1 - 1.5 / 2), rel=0.01)


@pytest.mark.slow
def test_coarse_stamps_ask_about_chains():
    save("log.csv", "date,from,to / 2026-01-05,a,b / 2026-01-05,b,c / 2026-01-06,x,y")
    answers = pasted("mit log.csv --temporal --beta 1 --sources a")
    assert {flags: reach(summary) for flags, summary in answers.items()} == {
        "--no-same-time-chains": 2,
        "--same-time-chains": 3,
    }
    for command in "outbreak", "vaccinate --doses 1":
        asked = refusal(f"{command} log.csv --beta 1 --infectious-period 1h --infected a")
        assert offered(asked) == list(answers)
