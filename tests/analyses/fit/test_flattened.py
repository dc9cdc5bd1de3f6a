"""On time stamps that are flattened, --time-unit is the length of a step, so dated onsets can be fitted."""

import shlex

import pytest
from pasting import answer, offered, refusal, save
from support import assert_same_bits, cli, outbreak, sample, warnings_of

import hpcepi
from hpcepi.report.common.replay import replay_text

DAY, MAY_6 = 86_400, 1_746_489_600
PAIRS = [f"p{i},p{(i + step) % 8}" for i in range(8) for step in (1, 2)]
STAMPS = {
    "dates": ("time", lambda day: f"2025-05-0{6 + day}"),
    "dates in doubt": ("date", lambda day: f"0{6 + day}/05/2025"),
    "days": ("day", lambda day: day),
    "seconds since 1970": ("time", lambda day: MAY_6 + day * DAY),
    "seconds": ("t", lambda day: day * DAY),
}
FIT = (
    "--observed onsets.csv --until 2025-05-16 --vary beta=uniform:low=0.05,high=0.6 --infectious-period 3 "
    "--latent-period 0 --report-delay 0 --accept-poor-fit --samples 1600 --draws 50"
)
FIT_R0 = FIT.replace("beta=uniform:low=0.05,high=0.6", "r0=uniform:low=0.5,high=2")


def save_log(kind, name="log.csv"):
    column, stamp = STAMPS[kind]
    return save(name, " / ".join([f"from,to,{column}", *(f"{pair},{stamp(i % 3)}" for i, pair in enumerate(PAIRS))]))


def later(contacts="log.csv", **options):
    with warnings_of():
        return outbreak(contacts, from_fit="fit.zarr", new_outbreak=True, samples=32, **options)


@pytest.fixture(autouse=True)
def files():
    save("pairs.csv", " / ".join(["from,to", *PAIRS]))
    save("onsets.csv", "id,onset / p0,2025-05-06 / p1,2025-05-07 / p2,2025-05-09 / p4,2025-05-10")


@pytest.mark.slow
@pytest.mark.parametrize("kind", STAMPS)
def test_the_advice_gives_the_fit_of_the_same_pairs_without_times(kind):
    line = f"fit {save_log(kind)} --flatten {FIT}"
    (advice,) = offered(refusal(line))
    fitted, expected = answer(f"{line} {advice}"), answer(f"fit pairs.csv {FIT} {advice}")
    assert fitted["input"]["step_seconds"] == DAY and fitted["observed_intervals"] == 11
    assert all(fitted[name] == expected[name] for name in expected if name.startswith(("summary", "posterior")))


@pytest.mark.parametrize("flattening", ["flatten", "weight_by_records"])
@pytest.mark.parametrize("kind", STAMPS)
def test_durations_with_units_are_counted_in_steps(kind, flattening):
    options = {flattening: True, "beta": 0.3}
    with pytest.raises(hpcepi.InputError) as refused:
        sample(save_log(kind), infectious_period="3d", **options)
    assert offered(str(refused.value))[-1] == "--time-unit d"
    result = sample("log.csv", infectious_period="3d", time_unit="d", **options)
    assert_same_bits(result, sample("log.csv", infectious_period=3, **options))


@pytest.mark.parametrize("kind", ["dates", "seconds since 1970"])
def test_stamps_keep_the_unit_that_they_show(kind):
    summary = hpcepi.read_network(save_log(kind), flatten=True, time_unit="12h", end="2025-05-07").summary()
    assert (summary["edges"], summary["time_unit"], summary["step_seconds"]) == (6, 1, DAY / 2)


@pytest.mark.parametrize("unit", ["s", "5min"])
def test_a_short_unit_is_that_of_the_stamps_and_no_step(unit):
    assert "step_seconds" not in hpcepi.read_network(save_log("seconds"), flatten=True, time_unit=unit).summary()
    line = f"mit log.csv --flatten --time-unit {unit} --beta 0.3 --infectious-period 3d"
    assert answer(f"{line} {offered(refusal(line))[-1]}")["input"]["step_seconds"] == DAY


@pytest.mark.parametrize("flags", ["", "--weight-by-records --temporal"])
def test_dates_that_are_followed_take_no_unit(flags):
    assert "--time-unit" in refusal(f"mit {save_log('dates')} --beta 0.3 --time-unit d {flags}")


@pytest.mark.parametrize("kind", ["dates", "seconds"])
def test_the_summary_and_the_replay(kind):
    result = sample(save_log(kind), flatten=True, time_unit="d", beta=0.3, infectious_period="3d", out="run.zarr")
    said = cli(*shlex.split(replay_text(result.attrs))[1:]).stderr
    assert_same_bits("replay.zarr", result)
    assert "time is counted in days" in said and "no time stamps" not in said and "in days, by" not in said


@pytest.mark.slow
@pytest.mark.parametrize("flattening", ["--flatten", "--weight-by-records"])
def test_a_later_outbreak_has_the_fits_step(flattening):
    answer(f"fit {save_log('dates')} {flattening} --time-unit d {FIT} -o fit.zarr")
    save("other.csv", "from,to,date / a,b,2025-06-01 / b,c,2025-06-03")
    for contacts in "log.csv", "other.csv":
        result = later(contacts)
        assert result.attrs["input"]["step_seconds"] == DAY
        assert result.attrs["parameters"]["infectious_period"] == "fixed:3.0"


@pytest.mark.slow
def test_a_fits_step_does_not_become_the_unit_of_stamps_that_are_then_followed():
    answer(f"fit {save_log('seconds')} --flatten --time-unit d {FIT_R0} -o fit.zarr")
    with pytest.raises(hpcepi.InputError, match="--time-unit s"):
        later(temporal=True)


@pytest.mark.slow
def test_a_fit_that_followed_the_stamps_asks_for_a_step():
    by_r0 = FIT_R0.replace("--infectious-period 3", "--infectious-period 3d")
    answer(f"fit {save_log('dates')} --repeat-every 3d --no-same-time-chains {by_r0} -o fit.zarr")
    line = "outbreak log.csv --from-fit fit.zarr --new-outbreak --flatten --samples 32"
    assert answer(f"{line} {offered(refusal(line))[0]}")["input"]["step_seconds"] == DAY
