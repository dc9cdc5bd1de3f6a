"""A duration is in the unit that was meant, and keeps its mean."""

import numpy as np
import pytest
from pasting import answer, cases, pasted, reach, refusal, save
from support import assert_same_bits, outbreak, sample

LOG = "date,from,to / 2026-01-05 09:00,a,b / 2026-01-06 09:00,b,c / 2026-01-09 09:00,c,d"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flag", "sizes"),
    [("--infectious-period 2", [3, 2, 2]), ("--until 2", [3, 2, 2]), ("--latent-period 2", [1, 1, 1])],
)
def test_a_bare_duration_beside_dates_is_refused(flag, sizes):
    answers = pasted(f"mit {save('log.csv', LOG)} --temporal --beta 1 --sources a {flag}")
    assert list(answers) == [f"{flag}{unit}" for unit in "dhs"] and list(map(reach, answers.values())) == sizes


@pytest.mark.slow
def test_bare_durations_that_leave_no_doubt():
    line = f"mit {save('log.csv', LOG)} --temporal --beta 1 --sources a"
    assert reach(answer(f"{line} --latent-period 0 --infectious-period 172800")) == 3
    assert "--infectious-period gamma:mean=4d,sd=2d" in refusal(f"{line} --infectious-period gamma:mean=4,sd=2")


@pytest.mark.slow
def test_a_bare_duration_in_a_scenario():
    line = f"outbreak {save('log.csv', LOG)} --beta 1 --infectious-period 4d --infected a --scenarios plan.toml"
    save("plan.toml", "[care] / isolate_after = 2")
    assert 'isolate_after is 2, with no unit, which would be seconds. Write "2d"' in refusal(line)
    save("plan.toml", '[care] / isolate_after = "2d"')
    assert cases(answer(line), 1) == 3


def test_an_exponential_period_is_the_geometric_one(networks):
    dublin, options = networks / "ia-infect-dublin.mtx", {"beta": 0.05, "samples": 200}
    result = outbreak(dublin, infectious_period="exponential:mean=2", **options)
    assert_same_bits(result, outbreak(dublin, infectious_period="geometric:mean=2", **options))


def steps_infectious(**options):
    """Return the mean steps of infectiousness, and its error, from the few people whom the hub of a star infects."""
    result = outbreak("star:2001", beta=0.001, infected=[1], samples=4000, **options).isel(level=0, scenario=-1)
    return (result.cases.item() - 1) / 2, result.cases_se.item() / 2


@pytest.mark.parametrize(
    ("options", "mean"),
    [
        ({"infectious_period": 0.5}, 0.5),
        ({"infectious_period": 2.3}, 2.3),
        ({"infectious_period": "exponential:mean=0.7"}, 0.7),
        ({"infectious_period": "gamma:mean=1.5,sd=1"}, 1.5),
        ({"infectious_period": "tabulated:0.25=0.5,1.5=0.5"}, 0.875),
        ({"infectious_period": 5, "scenarios": {"care": {"isolate_after": 1.9}}}, 1.9),
        ({"infectious_period": 5, "scenarios": {"care": {"isolate_after": 0.3}}}, 0.3),
    ],
)
def test_every_duration_keeps_its_mean(options, mean):
    steps, error = steps_infectious(**options)
    assert abs(steps - mean) < 4 * error < 0.1


def test_a_period_between_two_steps_is_one_or_the_other():
    result = sample("path:2", beta=0.5, infectious_period=1.9, samples=50_000).isel(source=0, target=1)
    assert abs(result.p_infected - np.dot([0.1, 0.9], [0.5, 0.75])) < 4 * result.p_infected_se < 0.01
