"""A job that cannot fit is refused before it starts."""

import pytest
from support import cli, sample

import hpcepi
from hpcepi import machine


@pytest.mark.long
def test_a_hopeless_job_is_refused_before_its_tasks_are_listed(monkeypatch):
    monkeypatch.setattr("hpcepi.runtime.budget.pending_tasks", None)
    with pytest.raises(hpcepi.InputError, match=r"TiB of memory.*--no-matrix"):
        sample("path:300000", beta=1)


def test_ulimit_counts_and_a_refusal_can_be_overridden(monkeypatch):
    limited = ["bash", "-c", 'ulimit -v 3000000; exec "$@"', "-"]
    refusal = cli("mit", "lattice:120x120", "--dry-run", prefix=limited, status=2).stderr
    assert "ulimit -v" in refusal and "--ignore-estimates" in refusal
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    assert machine.usable_memory() == 100 * 2**20 and "of memory" in cli("mit", "paw", status=2).stderr
    assert "Fastest spreaders" in cli("mit", "paw", "--ignore-estimates").stdout
