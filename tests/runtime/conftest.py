import json
import os

import pytest
from support import sample

WITNESS = """
import json, os, threading
from hpcepi.runtime import driver, job

def noting(event, method):
    def noted(*arguments):
        note = {"event": event, "process": os.getpid(), "thread": threading.get_ident()}
        note["network"] = os.readlink("/proc/self/ns/net")
        note |= {name: os.environ.get(name) for name in ("PMI_RANK", "SLURM_JOB_NAME", "SLURM_ARRAY_TASK_ID")}
        with open(os.path.join(os.path.dirname(__file__), f"{os.getpid()}.log"), "a") as log:
            print(json.dumps(note), file=log)
        return method(*arguments)
    return noted

driver.Driver.finish = noting("drive", driver.Driver.finish)
job.Job.perform = noting("task", job.Job.perform)
"""


@pytest.fixture(scope="session")
def expected():
    """Return the result of `support.LONG`, from threads."""
    return sample("lattice:15x20", samples=180_000)


@pytest.fixture
def witness(tmp_path, monkeypatch):
    """Every Python process that starts from here on notes where it drives a run, and where it performs a task."""
    folder = tmp_path / "witness"
    folder.mkdir()
    (folder / "sitecustomize.py").write_text(WITNESS)
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)

    def places(event):
        notes = [json.loads(line) for path in folder.glob("*.log") for line in path.read_text().splitlines()]
        return [note for note in notes if note["event"] == event]

    return places
