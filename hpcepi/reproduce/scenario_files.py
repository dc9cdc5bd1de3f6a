"""The running of a paper's study as an ordinary `outbreak`, whose files and command are handed to the user."""

import shlex
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import xarray as xr

from hpcepi.api.analyses import simulate_outbreaks
from hpcepi.checks import flag_of
from hpcepi.report.outbreak.charts import outbreak_charts
from hpcepi.reproduce.verdicts import Notebook
from hpcepi.store.datasets import plan_of

CONTACTS, PEOPLE, SCENARIOS = "contacts.csv", "people.csv", "scenarios.toml"
FILES = {"people": PEOPLE, "scenarios": SCENARIOS}
BATCHES = 10
CHARTS = ("changes", "costs", "sizes")


def run_batches(book: Notebook, paper: str, contacts: str, people: str, options: dict[str, Any]) -> list[xr.Dataset]:
    """Return runs with different seeds, from the texts of the contacts and the roster. The first gives the figures."""
    book.files |= {CONTACTS: contacts, PEOPLE: people, SCENARIOS: Path(__file__).with_name(f"{paper}.toml").read_text()}
    flags = (f"{flag_of(name)}={value}" for name, value in (FILES | options).items())
    book.commands.append(f"# In this folder, the first batch:\n{shlex.join(['hpcepi', 'outbreak', CONTACTS, *flags])}")
    batches = further_batches(book, options)
    plan = plan_of(batches[0])
    assert plan
    book.charts += [chart for chart in outbreak_charts(batches[0], plan.network) if chart.name in CHARTS]
    return batches


def further_batches(book: Notebook, options: dict[str, Any]) -> list[xr.Dataset]:
    """Return runs with different seeds, on the files that `run_batches` put in the notebook."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        for file, text in book.files.items():
            (folder / file).write_text(text, "utf-8")
        options = options | {option: folder / file for option, file in FILES.items()}
        return [simulate_outbreaks(folder / CONTACTS, **options, seed=seed) for seed in range(book.samples(BATCHES))]
