"""Every paper gets its expected verdicts, from few samples and in full."""

import pytest

from tests.reproduce.test_reproduce import CASES, assert_reproduces


@pytest.mark.parametrize("quick", [True, False], ids=["quick", "full"])
@pytest.mark.parametrize("paper", CASES)
def test_the_verdicts(networks, paper, quick):
    assert_reproduces(paper, networks, quick)
