"""Flags, declared once. Each is named as the Python option that it sets."""

import csv
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from hpcepi.checks import flag_of

NetworkName = Annotated[
    str, typer.Argument(metavar="NETWORK", help="A file, or a built-in such as karate or lattice:6x6.")
]
RunPath = Annotated[Path, typer.Argument(metavar="RUN", help="The folder that was named with -o.")]
Force = Annotated[bool, typer.Option("--force", help="Replace the files that are there.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]


def flag(name: str, kind: Any, text: str, *spellings: str, default: Any = None, **settings: Any) -> inspect.Parameter:
    """A flag that is passed on only when it has a value, so that Python's defaults are the only ones."""
    option = typer.Option(*(spellings or [flag_of(name)]), help=text, **settings)
    if default is not None:
        option.help = f"{text}  [default: {default}]"
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option]
    )


def listed(name: str, text: str, metavar: str = "A,B") -> inspect.Parameter:
    """A flag that takes a comma list. An item with a comma goes in double quotes, as in CSV."""

    def split(value: str | None) -> list[str] | None:
        return None if value is None else next(csv.reader([value], skipinitialspace=True), [])

    return flag(name, str, text, metavar=metavar, callback=split)


READING = [
    flag(
        "format",
        str,
        "edges, matrix, xlsx, parquet, mtx, mat, npz, metis, pajek, gml, graphml or gexf.",
        metavar="NAME",
    ),
    listed("columns", "The two columns of people, by name or by number from 1."),
    flag("header", bool, "Whether the first row names the columns.", "--header/--no-header"),
    flag("sheet", str, "The workbook's sheet that holds the contacts.", metavar="NAME"),
    flag("where", str, "Keep the records that meet a condition, such as 'distance < 4'.", metavar="CONDITION"),
    flag("time_column", str, "The column of time stamps, if it is not recognised.", metavar="COLUMN"),
    flag("start", str, "Keep records from this time on: a number or an ISO date.", metavar="TIME"),
    flag("end", str, "Keep records before this time.", metavar="TIME"),
    flag("directed", bool, "Override what the file says about directions.", "--directed/--undirected"),
    flag("weight", str, "Take weights from this column or attribute.", metavar="COLUMN"),
    flag("weight_by_records", bool, "Weigh each contact by its number of records."),
    flag("weight_scale", float, "Multiply every weight by this."),
    flag("people", str, "A roster: people's attributes, and those with no contacts.", metavar="FILE"),
    flag("largest_component", bool, "Keep only the largest component."),
]
OUTPUT = [
    flag("out", Path, "Store the run here; `hpcepi resume` carries it on.", "-o", "--out", metavar="RUN.zarr"),
    flag("force", bool, "Replace the hpcepi run that is at -o."),
]
RUNNING = [
    flag("workers", int, "Tasks to run at once.", default="every core allowed"),
    flag("cluster", str, "threads, local, slurm, mpi, or a Dask scheduler's address or file.", default="threads"),
    flag("interface", str, "The network interface between nodes, such as ib0."),
    flag("device", str, "auto, cpu or gpu.", default="auto"),
    flag("performance_report", Path, "Save Dask's report on the run.", metavar="FILE.html"),
    flag("dry_run", bool, "Show the plan with its memory, disk and time, and stop."),
    flag("quiet", bool, "Print no progress or notices."),
]
MODEL = [
    flag("beta", float, "The probability that a contact transmits in one step.", default=0.1),
    flag("risk", str, "What a weight is: exposure, probability or minutes.", default="exposure"),
]
TIMING = [
    flag("delay", str, "The law of delays, such as gamma:mean=5,sd=2.", default="geometric", metavar="LAW"),
    flag("latent_period", float, "Time added to every delay."),
    flag("infectious_period", str, "Recover after this time: a number or a law.", metavar="LAW"),
    flag("tick", float, "Round times to this.", default="1/256 of the mean delay"),
]
QUESTIONS = [
    listed("sources", "Start from each of these people only."),
    listed("infected", "Start one outbreak from all of these people."),
    listed("targets", "Time how long it takes to infect all of these people."),
    flag("first_target", bool, "Time the first of the targets instead."),
    listed("fractions", "Time how long it takes to infect these shares of everyone.", metavar="0.5,0.9"),
]
MATRIX = [flag("matrix", bool, "Whether to compute a time for every pair.", "--matrix/--no-matrix")]
SEED = flag("seed", int, "The same seed gives the same bits on any machine.", default=0)
DRAWS = [
    flag("samples", int, "Outbreaks from each source.", default=1000),
    SEED,
]
SAMPLING = [
    flag("target_error", float, "Stop once every mict has this relative standard error."),
    flag("method", str, "paths samples delays; steps simulates each step, slowly.", default="paths"),
    flag("keep_samples", bool, "Keep every sample's times, as sample_times."),
]
SAMPLED_QUESTIONS = [
    flag("curve", float, "Give the mean epidemic curve up to this time.", metavar="TIME"),
    flag("groups", str, "Give a group by group table, from this column of --people.", metavar="COLUMN"),
    listed("without", "Remove these people, and give the paired difference that it makes."),
]
WALKING = [
    flag("walk", str, "simple, symmetric, or idle (weights are minutes).", default="simple"),
    flag("step_probability", float, "Use the symmetric walk, which takes each contact with this probability."),
]
SPECTRUM = [flag("spectrum", bool, "Also give the eigenvalues and their gap.")]
RANKING = [
    listed(
        "by",
        "Any of mict, reach, kemeny, kemeny_regularised, rwb, rwc, idec, alpha, nac, eigenvector, pagerank, "
        "betweenness and degree.  [default: mict,kemeny,rwc,degree]",
    ),
    flag("edges", bool, "Rank contacts instead of people, by the Kemeny indicator."),
    flag("regularisation", float, "For kemeny_regularised, in mean weights.", default=0.1),
    flag("tau", float, "For alpha and nac: the weight of each further step.", default="0.9 of the threshold"),
    flag("nac_limit", bool, "For nac above the threshold: give the true limit, and do not cap tau."),
    flag("recovery", float, "For idec: the probability of recovery in one step.", default=0.5),
    flag("horizon", float, "For idec: the time of the spread.", default=1),
]
TRAVEL = [
    flag("delta", float, "The cost of each step.", default="from the rates"),
    flag("mobility_rate", float, "The share of people who travel each day.", default=0.028),
    flag("infection_rate", float, "Per day.", default=0.407),
    flag("recovery_rate", float, "Per day.", default=0.271),
    listed("sources", "Start from each of these places only."),
    flag("simulate", bool, "Integrate the metapopulation model, and compare each distance with it."),
    flag("multiple_paths", bool, "Also sum over all self-avoiding routes; for up to 14 places."),
]
FIRST_CASES = [
    listed("infected", "Start each run from all of these people."),
    flag("first_cases", int, "Start each run from this many random people.", default="2 in testing, a tenth in sis"),
]
PROGRAMME = [
    listed(
        "by", "Policies: any measure of `hpcepi rank`, random or none.  [default: kemeny_regularised,degree,random]"
    ),
    listed("tests", "Tests a day, apart from tracing.  [default: 20]", metavar="10,20"),
    flag("runs", int, "Outbreaks for each policy.", default=200),
    SEED,
    flag("days", int, "The length of each run.", default=30),
    flag("uptake", float, "The share of people who use the app.", default=1),
    listed("durations", "Draw each contact's minutes from this range; they set its probability.", metavar="15,600"),
    flag("quarantine_length", int, "In days.", default=14),
    flag("tracing_depth", int, "How many rounds of contacts are tested.", default=1),
    flag("detection_delay", int, "Days before a new case tests positive.", default=0),
    flag("rank_quarantined", bool, "Leave quarantined people in the graph that is ranked."),
    flag("test_first", bool, "Test before each day's transmission."),
    flag("release_susceptible", bool, "Release people from quarantine without immunity."),
    flag("fixed_graph", bool, "Draw a random built-in network once for each run."),
    flag("daily", bool, "Use one network for each day of a time-stamped file."),
    flag("day_length", float, "With --daily, in the time stamps' unit.", default=86400),
    flag("regularisation", float, "For kemeny_regularised, in mean weights.", default=0.1),
]
ENDEMIC = [
    MODEL[0],
    flag("recovery", float, "The probability of recovery in one step.", default=0.5),
    flag("runs", int, "Outbreaks.", default=100),
    flag("steps", int, "The length of each run.", default=100),
    SEED,
    listed("by", "Predictors: degree, eigenvector, nac, idec or pagerank.  [default: the first four]"),
    flag("critical", bool, "Find the ratio of beta to recovery at which the infection persists."),
    listed("ratios", "Also run at these ratios of beta to recovery.", metavar="0.1,0.2"),
    listed("critical_multiples", "Also run at these multiples of the critical ratio.", metavar="0.5,1,2"),
    flag("budgets", bool, "Share one recovery budget out by each predictor, against sharing it evenly."),
    flag("nac_limit", bool, "For nac above the threshold: give the true limit, and do not cap the ratio."),
]
CORE_HOURS = [flag("core_hours", float, "Refuse a problem that would take longer on one core.", default=1)]


def with_flags(*groups: list[inspect.Parameter]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these flags. It receives the ones that were set, as its `**options`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        first, *own = (p for p in inspect.signature(command).parameters.values() if p.kind != p.VAR_KEYWORD)
        own = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in own]
        parameters = [first, *(parameter for group in groups for parameter in group), *own]

        def wrapper(**given: Any) -> None:
            command(**{name: value for name, value in given.items() if value is not None})

        wrapper.__name__, wrapper.__doc__ = command.__name__, command.__doc__
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return wrapper

    return decorate
