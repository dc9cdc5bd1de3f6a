"""The main kernel gives the same bits when it is compiled for the narrowest vectors."""

import pytest
from support import assert_same_bits, cli, sample


@pytest.mark.slow
def test_the_main_job():
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    cli("mit", "karate", "--beta", 0.5, "-o", "run.zarr", env=generic)
    assert_same_bits("run.zarr", sample("karate", beta=0.5))
