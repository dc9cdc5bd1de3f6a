"""Effective distances and SIS against their peers on one core. `--table` simulates the testing table instead."""

import sys

import networkx as nx
import numpy as np

import hpcepi
from benchmarks.measuring import network_file, row, seconds
from hpcepi.analyses.arrival.distances import random_walk_distances, step_chances
from hpcepi.analyses.sis.job import SisJob
from hpcepi.analyses.sis.options import SisOptions
from hpcepi.engines.pooled.sis.engine import SisEngine, SisEvents, SisLanes, Strain
from hpcepi.estimates.measurement import Measurement
from hpcepi.network.contacts import Contacts
from hpcepi.network.options import Reading
from hpcepi.notices import quietly

SETTINGS = {
    "The defaults": {},
    "`--tests 5`": {"tests": 5},
    "`--tests 10`": {"tests": 10},
    "`--tests 25`": {"tests": 25},
    "`--test-first`": {"test_first": True},
    "`--detection-delay 1`": {"detection_delay": 1},
    "`--release-susceptible`": {"release_susceptible": True},
    "`--fixed-graph`": {"fixed_graph": True},
    "`salathe-jones`": {"network": "salathe-jones"},
    "`--tracing-depth 240`": {"tracing_depth": 240},
    "`--uptake 0.8`": {"uptake": 0.8},
    "`--uptake 0.5`": {"uptake": 0.5},
    "`--rank-quarantined`": {"rank_quarantined": True},
}


def distances() -> None:
    moves = step_chances(hpcepi.read_network(network_file("US_largest500_airportnetwork.csv"), weight=3).adjacency())
    everywhere, steps = np.arange(500), np.exp(-1) * moves.toarray()

    def by_target() -> np.ndarray:
        columns = (
            np.linalg.solve(np.eye(500) - steps * (everywhere != j)[:, None], everywhere == j) for j in everywhere
        )
        return -np.log(np.column_stack(list(columns)))

    np.testing.assert_allclose(random_walk_distances(moves, 1, everywhere), by_target(), atol=1e-9)
    slow, fast = seconds(by_target, 1), seconds(lambda: random_walk_distances(moves, 1, everywhere), 10)
    print(f"500 airports: a solve for each target {slow:.2f} s, hpcepi {fast * 1e3:.1f} ms, {slow / fast:.0f}×")


def sis() -> None:
    import EoN
    from ndlib.models import ModelConfig
    from ndlib.models.epidemics import SISModel

    graph = nx.gnm_random_graph(500, 1500, seed=1)
    network = hpcepi.as_network(graph)

    def ndlib() -> None:
        model, config = SISModel(graph), ModelConfig.Configuration()
        for name, value in ("beta", 0.3), ("lambda", 1), ("fraction_infected", 0.1):
            config.add_model_parameter(name, value)
        model.set_initial_status(config)
        model.iteration_bunch(101, node_status=False)

    # EoN's discrete SIS recovers everyone after one step, so all three do that.
    peers = {"EoN": seconds(lambda: EoN.basic_discrete_SIS(graph, 0.3, rho=0.1, tmax=100), 5), "NDlib": seconds(ndlib)}
    options = SisOptions.checked({"beta": 0.3, "recovery": 1})
    with quietly():
        measurement = Measurement(SisJob.study_of(SisJob.request(Contacts(network, Reading()), options)), [])

    def run_seconds(engine: type[SisEngine], beta: float, recovery: float) -> float:
        own, strain = engine(measurement), Strain(beta, np.full(len(network), recovery))
        return seconds(lambda: list(own.presence(strain, range(1024)))) / 1024

    for beta, recovery in (0.3, 1), (0.1, 0.5), (0.05, 0.5):
        ratio = run_seconds(SisEvents, beta, recovery) / run_seconds(SisLanes, beta, recovery)
        print(f"SIS at β {beta} and δ {recovery}: the lanes are {ratio:.1f}× as fast as the engine of events")
    ours = run_seconds(SisLanes, 0.3, 1)
    times = ", ".join(f"{name} {time * 1e3:.1f} ms" for name, time in peers.items())
    print(f"SIS, one run of 100 steps: {times}, hpcepi {ours * 1e3:.3f} ms, {min(peers.values()) / ours:.0f}×")


def table() -> None:
    row("Setting", "Random", "Degree", "Kemeny", "Kemeny minus degree")
    for name, options in SETTINGS.items():
        result = hpcepi.compare_testing(**{"network": "planted-partition"} | options, runs=100, quiet=True)
        kemeny, degree, random = result.ever_infected.values[:, 0]
        change = f"{(kemeny - degree).mean():+.0f} ± {(kemeny - degree).std(ddof=1) / 10:.0f}"
        row(name, *(f"{values.mean():.0f}" for values in (random, degree, kemeny)), change)


if __name__ == "__main__":
    for part in [table] if "--table" in sys.argv else [distances, sis]:
        part()
