import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from support import unavailable

settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def networks():
    """The folder of published networks. docs/development.md lists them."""
    folder = Path(os.environ.get("HPCEPI_NETWORKS", "") or "/nonexistent")
    if not folder.is_dir():
        unavailable("HPCEPI_NETWORKS does not name a folder of real networks")
    return folder


@pytest.fixture(autouse=True)
def _work_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
