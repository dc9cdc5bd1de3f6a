"""Who starts a run of `testing` or `sis`."""

from typing import Any

from hpcepi.checks import at_most_one, whole_number
from hpcepi.network.graph import Network
from hpcepi.network.people import named


def first_case_parameters(network: Network, infected: Any, first_cases: int | None, usual: int) -> dict[str, Any]:
    """The people who are named; or else how many are drawn for each run."""
    at_most_one(infected=infected, first_cases=first_cases)
    count = int(min(max(usual, 1), len(network))) if first_cases is None else first_cases
    return {
        "infected": named(network, "--infected", infected),
        "first_cases": whole_number("--first-cases", count, 1, len(network)),
    }
