"""Times as people write them are read to the right instants, or refused with advice that works."""

import re
import shlex
import zipfile
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from network.time_kinds import AMOUNTS, ASKED, DAY, REFUSED, SPELLS, TIMES, log
from pasting import answer, cases, offered, pasted, reach, refusal, save
from support import assert_same_bits, cli, outbreak, sample, warnings_of

import hpcepi
from hpcepi.report.common.replay import replay_text


def each(kinds):
    return [pytest.param(*case, id=f"{kind} {i}") for kind, cases in kinds.items() for i, case in enumerate(cases)]


def seconds(network):
    """Return the time of each contact's one record, in seconds."""
    timeline = network._timeline
    assert not isinstance(timeline, str), timeline
    return (timeline.in_order().times * network.summary()["time_unit"]).tolist()


def keywords(flags):
    words = shlex.split(flags)
    return {flag[2:].replace("-", "_"): value for flag, value in zip(words[::2], words[1::2], strict=True)}


def refused(**options):
    with pytest.raises(hpcepi.InputError) as error:
        sample("log.csv", temporal=True, beta=1, samples=1, **options)
    return str(error.value)


@pytest.mark.parametrize(("text", "expected"), each(TIMES))
def test_read_with_no_flag(text, expected, said):
    assert seconds(hpcepi.read_network(save("log.csv", text))) == expected and not said


@pytest.mark.parametrize(("text", "flags", "names", "choice", "expected"), each(ASKED))
def test_the_advice_gives_the_right_times(text, flags, names, choice, expected):
    save("log.csv", text)
    message = refused(**keywords(flags))
    assert names in message
    advice = [keywords(answer) for answer in offered(message)]
    assert seconds(hpcepi.read_network("log.csv", **advice[choice])) == expected
    for options in advice:
        sample("log.csv", temporal=True, beta=1, samples=1, same_time_chains=False, **keywords(flags) | options)


@pytest.mark.parametrize(("text", "names"), each(REFUSED))
def test_refused_by_name_and_only_where_times_are_needed(text, names, said):
    save("log.csv", text)
    message = refused()
    assert re.search(names, message) and "--" not in message
    assert len(hpcepi.read_network("log.csv")) == 4 and said == [message]
    assert sample("log.csv", flatten=True, samples=1).reach.min() == 4


@pytest.mark.parametrize(("text", "options", "expected"), each(SPELLS))
def test_spells(text, options, expected, said):
    usual = {"record_length": "1d" if "2025" in text else 1} | ({"two_mode": True} if "ward" in text else {})
    network = hpcepi.read_network(save("spells", text), **usual | options)
    counts, labels = np.bincount(network._timeline.contacts), network.labels
    contacts = {f"{labels[a]}-{labels[b]}:{count}" for (a, b), count in zip(network.edges, counts, strict=True)}
    assert contacts | {label for i, label in enumerate(labels) if i not in network.edges} == set(expected.split())
    assert not said


def test_advice_about_spells_works():
    save("log.csv", "from,to,date,duration / a,b,2025-05-06,3 / b,c,2025-05-07,2")
    advice = offered(refused(record_length="1h"))[2]
    assert sample("log.csv", beta=1, record_length="1h", **keywords(advice)).input["timed_records"] == 5
    save("log.csv", "i,j,start,end / a,b,2025-05-06,2025-05-09 / b,c,2025-05-09,2025-05-07")
    leaving_out = keywords(offered(refused())[0])
    cutting = keywords(offered(refused(**leaving_out))[0])
    assert sample("log.csv", beta=1, **leaving_out, **cutting).input["timed_records"] == 3


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["still open", "dynamic GEXF"])
def test_both_ways_to_count_a_spell_work(kind):
    save("spells", SPELLS[kind][0][0])
    answers = pasted(
        "mit spells --temporal --beta 0.5 --no-same-time-chains" + (" --two-mode" if kind == "still open" else "")
    )
    assert [summary["input"]["weighted"] for summary in answers.values()] == [False, True]


@pytest.mark.slow
def test_they_work_for_testing_too():
    save("spells", "i,j,start,end / a,b,2025-01-01,2025-01-03 / b,c,2025-01-02,2025-01-04")
    answers = pasted("testing spells --runs 2 --days 2 --tests 1 --by degree")
    assert [summary["input"]["weighted"] for summary in answers.values()] == [False, True]


def in_javascript(moment):
    return moment.strftime("%a %b %d %Y %H:%M:%S GMT%z (Local Time)")


def in_american(moment):
    return f"{moment.month}/{moment.day}/{moment.year}, {moment.hour % 12 or 12}:{moment:%M:%S}\u202f{moment:%p}"


def in_utc(form):
    return lambda moment: moment.astimezone(UTC).strftime(form)


WRITERS = {
    "pandas": lambda moment: str(pd.Timestamp(moment)),
    "pandas, naive": in_utc("%Y-%m-%d %H:%M:%S"),
    "pandas's JSON": lambda moment: int(1000 * moment.timestamp()),
    "R": lambda moment: moment.strftime("%Y-%m-%d %H:%M:%S %Z"),
    "R's readr": in_utc("%Y-%m-%dT%H:%M:%SZ"),
    "R, numeric": lambda moment: int(moment.timestamp()),
    "Excel, British": in_utc("%d/%m/%Y %H:%M:%S"),
    "Excel, German": in_utc("%d.%m.%y %H:%M:%S"),
    "Excel, American": in_utc("%m/%d/%Y %I:%M:%S %p"),
    "Excel, with names": in_utc("%d-%b-%Y %H:%M:%S"),
    "Excel, serial": lambda moment: round(25_569 + moment.timestamp() / DAY, 8),
    "JavaScript": in_javascript,
    "JavaScript's ISO": in_utc("%Y-%m-%dT%H:%M:%S.000Z"),
    "JavaScript's UTC": in_utc("%a, %d %b %Y %H:%M:%S GMT"),
    "JavaScript's locale": lambda moment: in_american(moment.astimezone(UTC)),
}
ZONES = ["UTC", "Europe/Berlin", "America/St_Johns", "Asia/Kolkata", "Australia/Sydney", "America/Sao_Paulo"]


@pytest.mark.long(but_the_first=3)
@pytest.mark.parametrize("writer", WRITERS)
@settings(max_examples=25)
@given(st.integers(10**9, 18 * 10**8), st.sampled_from([600, 5 * DAY, 300 * DAY]), st.sampled_from(ZONES), st.randoms())
def test_random_times_come_back_or_are_refused(writer, first, span, zone, random):
    times = [first + span * (i + random.random()) // 8 for i in range(8)]
    written = [WRITERS[writer](datetime.fromtimestamp(time, ZoneInfo(zone))) for time in times]
    pd.DataFrame({"from": range(8), "to": range(1, 9), "time": written}).to_csv("log.csv", index=False)
    try:
        sample("log.csv", beta=1, until="1d", same_time_chains=False, dry_run=True)
        readings = [{}]
    except hpcepi.InputError as error:
        readings = list(map(keywords, offered(str(error))))
        assert readings or writer == "R", error
    with warnings_of():
        read_back = [seconds(hpcepi.read_network("log.csv", **options)) for options in readings]
    assert times in read_back or (writer == "R" and readings != [{}])


def test_a_length_means_the_same_in_any_unit_of_the_stamps():
    rows = [(t, t % 5, 5 + t % 3) for t in range(0, 2000, 7)]
    steps = pd.DataFrame(rows, columns=list("tij"))
    model = {"beta": 0.1, "infectious_period": "gamma:mean=1d,sd=6h", "latent_period": "2h", "repeat_every": "7d"}
    model |= {"until": "30d", "scenarios": {"care": {"isolate_after": "5h"}}, "outbreak_start": "first", "samples": 99}
    result, expected = (
        outbreak(steps, time_unit="5min", **model),
        outbreak(steps.assign(t=steps.t * 300), time_unit="s", **model),
    )
    np.testing.assert_allclose(result.cases, expected.cases, rtol=1e-3)
    np.testing.assert_allclose(result.duration * 300, expected.duration, rtol=1e-3)
    assert result.interval == 288 and result.cases[0] > result.cases[1] > 1


@pytest.mark.slow
def test_results_in_the_stamps_unit_are_shown_in_days_and_replay():
    save("log.csv", log("time_min", 0, 1440, 14_400))
    result = sample("log.csv", beta=1, infectious_period="2w", sources="a", targets="d", out="run.zarr")
    assert result.mit.values.tolist() == [[0, 0, 1440, 14_400]] and "(days)" in cli("resume", "run.zarr").stdout
    cli(*shlex.split(replay_text(result.attrs))[1:])
    assert_same_bits("replay.zarr", result)
    sizes = {
        flags: reach(summary)
        for flags, summary in pasted("mit log.csv --temporal --beta 1 --sources a --until 2").items()
    }
    assert sizes == {"--until 2d": 3, "--until 2h": 2, "--until 120s": 2}
    by_day = save("days.csv", log("day", 0, 1, 10))
    assert reach(answer(f"mit {by_day} --temporal --beta 1 --sources a --infectious-period 2")) == 3


def test_a_unit_that_would_be_ignored_is_refused():
    for text in log("date", 20250429, 20250502, 20250505), log("date", "2025-05-06", "2025-05-07", "2025-05-08"):
        with pytest.raises(hpcepi.InputError, match="is for plain numbers"):
            hpcepi.read_network(save("log.csv", text), time_unit="d")
    for options in {"time_format": "%Y"}, {"time_unit": "moons"}, {"start": 1}:
        with pytest.raises(hpcepi.InputError, match=r"needs time stamps|must be like"):
            hpcepi.read_network("karate", **options)


@pytest.mark.parametrize("text", AMOUNTS)
def test_an_amount_of_time_is_neither_read_nor_offered_as_stamps(text):
    summary = hpcepi.read_network(save("log.csv", text), time_unit="d").summary()
    assert summary["step_seconds"] == DAY and not (summary["time_flattened"] or summary["doubts"])


USUAL = ["2025-04-14 09:00", "2025-04-14 10:00", "2025-04-14 12:00", "2025-04-15 09:00", "2025-04-15 11:00"]


@pytest.mark.parametrize(
    ("usual", "strays"),
    [
        (USUAL, ["1970-01-01 00:03"]),
        (USUAL, ["2052-04-14 09:30"]),
        (USUAL * 4, ["2004-04-14 09:30", "2025-07-14 09:30"]),
        ([1_744_621_200 + 20 * i for i in range(9)], [60]),
        (list(range(9)), [99_999_999]),
    ],
)
def test_a_few_stamps_far_from_the_others(usual, strays, said):
    times = [*usual, *strays]
    pd.DataFrame({"time": times, "from": range(len(times)), "to": 99}).to_csv("log.csv", index=False)
    options = {"temporal": True, "beta": 1, "samples": 1, "same_time_chains": False}
    counts = [sample("log.csv", **options, **keywords(answer)).input["timed_records"] for answer in offered(refused())]
    assert counts == [len(usual), len(times)]
    hpcepi.read_network("log.csv")
    assert "far outside" in said[-1]


@pytest.mark.slow
def test_the_summary_shows_what_was_read(networks):
    save("log.csv", log("time", "2025-05-06T09:00+02:00", "2025-05-06T10:00+02:00", "2025-05-08T02:00+02:00"))
    save("who.csv", "role,badge / x,a")
    for command in ["inspect"], ["mit", "--flatten"], ["mit", "--temporal", "--beta", 1], ["walk"]:
        done = cli(*command, "log.csv", "--people", "who.csv")
        assert "from 2025-05-06 07:00 to 2025-05-08, as dates in UTC" in done.stdout + done.stderr
        assert "the people in its column 'badge'" in done.stdout + done.stderr
    town = answer(f"inspect {networks / 'Kissler_DataS1.csv.gz'} --time-unit 5min")
    assert [town[name] for name in ("nodes", "first_time", "last_time", "time_unit")] == [469, 1, 576, 300]
    assert "weight" not in " ".join(town["notes"])


@pytest.mark.slow
@pytest.mark.parametrize("header", ["origin,destination", "source_farm,dest_farm", "Origin ID,Destination ID"])
def test_movements_ask_for_their_direction(header):
    save("moves.csv", f"{header},date / a,b,2025-10-13 / a,c,2025-10-20")
    answers = pasted("mit moves.csv --temporal --beta 1 --sources b")
    assert {flags: reach(summary) for flags, summary in answers.items()} == {"--directed": 1, "--undirected": 3}


@pytest.mark.slow
def test_routes_that_are_listed_once_need_no_direction():
    assert answer(f"arrival {save('routes.csv', 'origin,destination,passengers / a,b,50 / b,c,9')}")["complete"]
    assert "--directed" in refusal(f"arrival {save('routes.csv', 'origin,destination,passengers / a,b,50 / b,a,40')}")
    assert answer(f"mit {save('edges.csv', 'src,dest / a,b')}")["complete"]
    line = f"outbreak {save('ties.csv', 'origin,destination / a,b / b,a')} --beta 1 --infectious-period 1"
    assert cases(answer(line)) == 2


@pytest.mark.parametrize(
    "members", [["contacts.csv", "people.csv"], ["a/1.txt", "a/2.txt", "b.txt"], ["x.gml", "x.png"]]
)
def test_a_zip_of_several_files_is_not_called_damaged(members):
    with zipfile.ZipFile("study.zip", "w") as archive:
        for name in members:
            archive.writestr(name, "from,to\na,b\n")
    with pytest.raises(hpcepi.InputError, match=rf"^study.zip: The archive holds \d files \({members[0]}, .*to read.$"):
        hpcepi.read_network("study.zip")
