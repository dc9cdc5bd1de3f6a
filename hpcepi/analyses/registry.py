"""One record for each kind of analysis. Its parts are named and not imported, so that `--help` stays quick."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

from hpcepi.errors import InputError

if TYPE_CHECKING:
    from hpcepi.options.groups import Options
    from hpcepi.runtime.job import Job


class Analysis(NamedTuple):
    """What the command line, the runtime and the reports need to know of one kind of analysis."""

    title: str
    purpose: str  # the command's help
    example: str
    options: str  # a group of options
    job: str
    summary: str = "hpcepi.report.plain"  # a module with the functions of `report.summary.Wording`
    charts: str = "hpcepi.report.common.charts.networks:network_alone"
    answer_first: bool = False  # whether the command prints its answer in words, as a report does
    threads_pay: bool = True  # False if its tasks hold the GIL, so that each core needs a process
    uses_gpus: bool = False  # whether any of its work can go to a GPU

    @property
    def option_group(self) -> "type[Options]":
        group: type[Options] = resolve_name(self.options)
        return group

    @property
    def job_type(self) -> "type[Job[Any]]":
        job: type[Job[Any]] = resolve_name(self.job)
        return job


ANALYSES = {  # by the kind, which is the command's name and is stored in each run
    "mit": Analysis(
        title="Infection times",
        purpose="Sample mean infection times, and find the fastest spreaders.",
        example="karate --beta 0.1 --samples 1000 -o karate.zarr",
        options="hpcepi.analyses.options:InfectionOptions",
        job="hpcepi.analyses.infection_times:InfectionJob",
        summary="hpcepi.report.mit.wording",
        charts="hpcepi.report.mit.charts:infection_charts",
        uses_gpus=True,
    ),
    "outbreak": Analysis(
        title="Outbreaks",
        purpose="Find how likely a large outbreak is, and what each policy would change.",
        example="karate --r0 1.5,3 --infectious-period 4",
        options="hpcepi.analyses.options:OutbreakOptions",
        job="hpcepi.analyses.outbreak:OutbreakJob",
        summary="hpcepi.report.outbreak.wording",
        charts="hpcepi.report.outbreak.charts:outbreak_charts",
        answer_first=True,
    ),
    "vaccinate": Analysis(
        title="Whom to vaccinate",
        purpose="Choose whom to vaccinate, and compare that with simple rules.",
        example="karate --doses 1,2 --r0 2 --infectious-period 4",
        options="hpcepi.analyses.vaccinate.options:VaccinationOptions",
        job="hpcepi.analyses.vaccinate.job:VaccinationJob",
        summary="hpcepi.report.vaccinate",
        charts="hpcepi.report.vaccinate:vaccination_charts",
        answer_first=True,
    ),
    "fit": Analysis(
        title="Fit to an outbreak",
        purpose="Learn the parameters from an outbreak, and forecast the rest of it.",
        example="town:2000 --observed cases.csv --vary r0=uniform:low=1,high=4 --infectious-period 5 "
        "--latent-period 2 --report-delay 0",
        options="hpcepi.analyses.fit.options:FitOptions",
        job="hpcepi.analyses.fit.job:FitJob",
        summary="hpcepi.report.fit",
        charts="hpcepi.report.fit:fit_charts",
        answer_first=True,
    ),
    "exact": Analysis(
        title="Exact infection times",
        purpose="Solve for mean times exactly, on small or tree-like networks.",
        example="lattice:3x4 --infected 1,2 --targets 12 --fractions 0.5",
        options="hpcepi.analyses.options:ExactOptions",
        job="hpcepi.analyses.exact:ExactJob",
        summary="hpcepi.report.mit.wording",
        charts="hpcepi.report.mit.charts:infection_charts",
    ),
    "rank": Analysis(
        title="Rankings",
        purpose="Rank people or contacts by several measures, side by side.",
        example="karate --by mict,kemeny,rwb",
        options="hpcepi.analyses.options:RankOptions",
        job="hpcepi.analyses.rank:RankJob",
        summary="hpcepi.report.rank",
        charts="hpcepi.report.rank:rank_charts",
        uses_gpus=True,
    ),
    "walk": Analysis(
        title="Random walk",
        purpose="Find a random walk's passage times and Kemeny's constant.",
        example="paw --spectrum",
        options="hpcepi.ranking.options:WalkOptions",
        job="hpcepi.analyses.walk:WalkJob",
        summary="hpcepi.report.walk",
        charts="hpcepi.report.walk:walk_charts",
        uses_gpus=True,
    ),
    "arrival": Analysis(
        title="Arrival times",
        purpose="Predict arrival times in cities, from passenger fluxes.",
        example="karate --weight-scale 1000 --sources 0 --simulate",
        options="hpcepi.analyses.arrival.options:ArrivalOptions",
        job="hpcepi.analyses.arrival.job:ArrivalJob",
        summary="hpcepi.report.arrival",
        charts="hpcepi.report.arrival:arrival_charts",
        answer_first=True,
        threads_pay=False,
    ),
    "testing": Analysis(
        title="Testing policies",
        purpose="Compare policies for whom to test each day.",
        example="planted-partition --by kemeny_regularised,degree --tests 20 --runs 10",
        options="hpcepi.analyses.testing.options:TestingOptions",
        job="hpcepi.analyses.testing.job:TestingJob",
        summary="hpcepi.report.testing",
        charts="hpcepi.report.testing:testing_charts",
        threads_pay=False,
    ),
    "sis": Analysis(
        title="SIS",
        purpose="Simulate an infection that people can catch again.",
        example="karate --beta 0.1 --recovery 0.5 --critical-multiples 0.5,1,2 --budgets",
        options="hpcepi.analyses.sis.options:SisOptions",
        job="hpcepi.analyses.sis.job:SisJob",
        summary="hpcepi.report.sis",
        charts="hpcepi.report.sis:sis_charts",
    ),
}


def analysis_of(kind: str) -> Analysis:
    if kind not in ANALYSES:
        raise InputError(f"This is a run of {kind!r}, which this hpcepi does not know. Upgrade hpcepi.")
    return ANALYSES[kind]
