"""Who starts a run of `testing` or `sis`."""

from dataclasses import replace
from typing import TypeVar

from hpcepi.checks import whole_number
from hpcepi.network.graph import Network
from hpcepi.network.people import with_people_checked
from hpcepi.policy.options import Runs

Group = TypeVar("Group", bound=Runs)


def with_first_cases(options: Group, network: Network, usual: int) -> Group:
    """The options, with the people who are named checked, and with how many are otherwise drawn for each run."""
    count = whole_number("--first-cases", options.first_cases or min(max(usual, 1), len(network)), 1, len(network))
    return replace(with_people_checked(options, network), first_cases=count)
