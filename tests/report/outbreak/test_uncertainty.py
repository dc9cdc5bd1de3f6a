"""A parameter is named only where it matters by more than sampling noise."""

import networkx as nx
import pytest
from support import outbreak

from hpcepi.report.outbreak.uncertainty import choice_sentence, range_sentence
from hpcepi.report.summary import summarise

pytestmark = pytest.mark.slow

STAR = {"network": nx.star_graph(10), "infected": [0], "infectious_period": 1, "samples": 60, "workers": 1}
MIRRORED = {"left": {"vaccinate": [1, 2, 3]}, "right": {"vaccinate": [4, 5, 6]}}
BETA, UNIT = {"beta": "uniform:low=0.2,high=0.8"}, "uniform:low=0,high=1"


def test_nothing_is_worth_measuring_between_mirror_images():
    scenarios = {"left": {"vaccinate": [0, 1, 2, 3]}, "right": {"vaccinate": [16, 17, 18, 19]}}
    options = {"vary": {"beta": "uniform:low=0.03,high=0.2"}, "infectious_period": 3, "samples": 60}
    runs = [outbreak(nx.barbell_graph(10, 0), scenarios=scenarios, seed=seed, **options) for seed in range(6)]
    assert sum(run.worth_measuring.item() > 0.02 for run in runs) >= 2  # which is noise
    assert not any("most worth measuring" in choice_sentence(summarise(run), "left") for run in runs)


def test_parameters_that_matter_equally_are_both_named():
    vary = BETA | {"left.efficacy": UNIT, "right.efficacy": UNIT}
    run = outbreak(**STAR | {"samples": 250}, vary=vary, scenarios=MIRRORED)
    assert choice_sentence(summarise(run), "left").endswith("most worth measuring is left.efficacy or right.efficacy.")


def test_the_worth_of_a_parameter_lies_within_its_error_of_the_closed_form():
    """A vaccine for all ten leaves does worse than three perfect doses if its efficacy is under 0.3."""
    scenarios = {"doses": MIRRORED["left"], "all": {"vaccinate": list(range(1, 11))}}
    run = outbreak(**STAR | {"samples": 250}, beta=0.5, vary={"all.efficacy": UNIT}, scenarios=scenarios)
    assert abs(run.worth_measuring - 0.5 * 10 * 0.3**2 / 2) < 1.96 * run.worth_measuring_se < 0.1


def test_only_a_parameter_that_bears_on_the_cases_would_narrow_their_range():
    idle = {"latent_period": "uniform:low=0,high=4"}
    for seed in range(4):
        assert "measuring" not in range_sentence(summarise(outbreak(**STAR, beta=0.5, vary=idle, seed=seed)))
    assert "measuring beta would narrow" in range_sentence(summarise(outbreak(**STAR, vary=idle | BETA)))
