"""Planning a fit as it is typed, and pasting every answer that its refusal offers. Nothing is simulated."""

import itertools
import math
import re
import shlex
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from datetime import date, timedelta
from io import StringIO
from typing import NamedTuple
from unittest.mock import patch

import pytest
import typer
from pasting import LISTED

import hpcepi
from hpcepi.analyses.fit.job import FitJob
from hpcepi.analyses.fit.observations.measuring import ObservedCases
from hpcepi.cli.commands import make_app

COMMAND = typer.main.get_command(make_app(["fit"]))
DISEASE = "--vary beta=uniform:low=0,high=1 --infectious-period 2 --time-unit d"
PROMPTLY = "--latent-period 0 --report-delay 0"
FIRST_DAY = date(2026, 3, 18)


class Curve(NamedTuple):
    """What a plan holds of cases over time."""

    first: str | float  # a date, or a number as the table has it
    interval: float  # in days
    cases: list  # with None for a count that is not known
    people: dict | None = None  # the interval of each one's onset, if they are named


class Outcomes(NamedTuple):
    infected: set
    spared: set


@dataclass
class Refused:
    """A refusal with no flags to paste. It equals any message that has this pattern."""

    pattern: str

    def __eq__(self, message):
        return isinstance(message, str) and bool(re.search(self.pattern, message))


class Planned(BaseException):
    """Ends a command once it has its plan."""


def days(form="%Y-%m-%d", first=FIRST_DAY, step=1, count=7):
    return [(first + timedelta(step * number)).strftime(form) for number in range(count)]


def rows(*columns, separator=","):
    """A column that is not a list has the same value in each row. In the text, ` / ` starts a line."""
    count = max(len(column) for column in columns if isinstance(column, list | range))
    filled = (column if isinstance(column, list | range) else [column] * count for column in columns)
    return "".join(" / " + separator.join(map(str, row)) for row in zip(*filled, strict=True))


def table(header, *columns):
    return header + rows(*columns, separator=next((mark for mark in ";\t" if mark in header), ","))


def each(kinds):
    """Each table with what becomes of it, and any flags that it is given."""
    return [
        pytest.param(text, expected, " ".join(flags), id=f"{kind} {number}")
        for kind, tables in kinds.items()
        for number, (text, expected, *flags) in enumerate(tables, 1)
    ]


def printed(line):
    """Run a command in this process, and return its standard output and error."""
    with redirect_stdout(StringIO()) as output, redirect_stderr(StringIO()) as errors:
        assert not COMMAND.main(shlex.split(line), standalone_mode=False)
    return output.getvalue(), errors.getvalue()


def plan_of(line):
    request = FitJob.request

    def stop(*arguments):
        raise Planned(request(*arguments))

    with patch.object(FitJob, "request", stop), pytest.raises(Planned) as planned:
        printed(line)
    return planned.value.args[0]


def refusal_of(line):
    with pytest.raises(hpcepi.InputError) as refusal:
        plan_of(line)
    return str(refusal.value)


def answers_to(message):
    """Each way to answer all of a refusal's questions at once."""
    questions = filter(None, map(LISTED.findall, message.split("\n\n")))
    return [" ".join(flags) for flags in itertools.product(*questions) if flags]


def reading(line, refusals=3):
    """What a fit takes its data to be. For a refusal, that is the reading under each answer, or else its message."""
    try:
        with patch.object(ObservedCases, "of_data", wraps=ObservedCases.of_data) as measured:
            plan = plan_of(line)
    except hpcepi.InputError as error:
        assert "prior" not in str(error).lower()
        answers = answers_to(str(error)) if refusals else []
        return {flags: reading(f"{line} {flags}", refusals - 1) for flags in answers} or str(error)
    labels, people = [int(label) if label.isdigit() else label for label in plan.network.labels], None
    if measured.called:
        people = {labels[person]: int(onset) for person, onset in zip(*measured.call_args.args, strict=True)}
    if "fit.cases" not in plan.tables:
        return Outcomes(set(people), set(itertools.compress(labels, plan.tables["fit.watched"])) - set(people))
    cases = [None if math.isnan(count) else int(count) for count in plan.tables["fit.cases"]]
    first = plan.findings.get("first_date", float(plan.tables["fit.times"][0]))
    return Curve(first, plan.findings["interval"], cases, people)
