"""Outbreaks under isolation and tracing: CPU time against epiworld, Starsim and Covasim, and the cost of a million."""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

import hpcepi
from benchmarks.measuring import BENCHMARK_SET, network_file, row, run_process

LATENCY, PERIOD, DETECTION, ISOLATION, QUARANTINE = 3, 7, 5, 14, 10  # days; the first three are geometric means
FOUND_A_DAY, LOOK_BACK = 0.2, 4  # in epiworld, for each day on which an infectious case met someone susceptible
FOUND = 0.13  # for each contact in ours, which traces and confines more widely. This gives about as many cases.
HOME, GROUP, IN_GROUP, AT_RANDOM = 4, 20, 0.4, 5
LARGE = 1_000_000

Outbreak = Callable[[int], float]  # from a seed to the number of cases


class Setup(NamedTuple):
    name: str
    network: hpcepi.Network
    beta: float
    first_cases: int
    days: int
    samples: int  # of ours


def town(people: int) -> hpcepi.Network:
    """Homes, groups of people from any home, and contacts at random."""
    random = np.random.default_rng(1)

    def pairs_within(order: np.ndarray, size: int) -> np.ndarray:
        return order.reshape(-1, size)[:, np.transpose(np.triu_indices(size, 1))].reshape(-1, 2)

    grouped = pairs_within(random.permutation(people).astype(np.int32), GROUP)
    pairs = [
        pairs_within(np.arange(people, dtype=np.int32), HOME),
        grouped[random.random(len(grouped)) < IN_GROUP],
        random.integers(people, size=(people * AT_RANDOM // 2, 2), dtype=np.int32),
    ]
    low, high = np.sort(np.concatenate(pairs), axis=1).T
    codes = np.unique((low.astype(np.int64) * people + high)[low < high])
    return hpcepi.Network(tuple(map(str, range(people))), np.stack(np.divmod(codes, people), axis=1).astype(np.int32))


def setups() -> Iterator[Setup]:
    school, small_town = hpcepi.read_network(network_file(BENCHMARK_SET[0])), town(100_000)
    yield Setup("School", school, 0.03, 3, 100, 50_000)
    yield Setup("School", school, 0.012, 3, 100, 200_000)
    yield Setup("Town", small_town, 0.06, 100, 180, 200)
    yield Setup("Town", small_town, 0.025, 100, 180, 4000)


def ours(setup: Setup, found: float = FOUND, isolation: int = ISOLATION) -> tuple[float, float]:
    """The CPU seconds and the cases of a mean outbreak. All of the call counts.

    epiworld detects a case at the end of each day on which they could transmit, by chance. So does this daily test.
    """
    rules = {
        "test": {"every": 1, "sensitivity": 1 / DETECTION, "delay": 1, "lasting": isolation},
        "trace": {"chance": found, "lasting": QUARANTINE},
    }
    started = time.process_time()
    result = hpcepi.simulate_outbreaks(
        setup.network,
        beta=setup.beta,
        latent_period=f"geometric:mean={LATENCY}",
        infectious_period=f"geometric:mean={PERIOD}",
        first_cases=setup.first_cases,
        until=setup.days,
        scenarios={"baseline": rules},
        samples=setup.samples,
        workers=1,
        quiet=True,
    )
    return (time.process_time() - started) / setup.samples, result.cases.item()


def epiworld(setup: Setup, found_a_day: float = FOUND_A_DAY, isolation: int = ISOLATION) -> Outbreak:
    from epiworldpy import epimodels

    people = len(setup.network)
    disease = (setup.first_cases + 0.01) / people, setup.beta, float(LATENCY), 1 / PERIOD, 0.0, 1.0
    rules = float(DETECTION), QUARANTINE, 1.0, 1.0, isolation, found_a_day, LOOK_BACK
    model = epimodels.ModelSEIRNetworkQuarantine("infection", *disease, *rules)
    model.agents_from_edgelist(*setup.network.edges.T.tolist(), people, False)
    model.verbose_off()

    def run(seed: int) -> float:
        model.run(setup.days, seed)
        counts = model.get_db().get_today_total()["counts"]
        return float(people - counts[0] - counts[5])  # the susceptible, free or in quarantine

    return run


def _fixed_contacts(network: hpcepi.Network) -> Any:
    """As Starsim takes them, and Covasim, which is built on it."""
    import starsim as ss

    class Fixed(ss.Network):
        def step(self) -> None:
            pass

    tails, heads = network.edges.T
    return Fixed(name="a", p1=ss.uids(tails), p2=ss.uids(heads), beta=np.ones(len(tails)))


def starsim(setup: Setup) -> Outbreak:
    """It has no isolation or tracing of its own, so this is its plain SIR."""
    import starsim as ss

    def run(seed: int) -> float:
        people = len(setup.network)
        contacts = _fixed_contacts(setup.network)
        disease = ss.SIR(
            beta=ss.perday(setup.beta), init_prev=setup.first_cases / people, dur_inf=ss.days(PERIOD), p_death=0
        )
        times = {"start": ss.days(0), "dur": ss.days(setup.days), "dt": ss.days(1)}
        sim = ss.Sim(n_agents=people, networks=contacts, diseases=disease, rand_seed=seed, verbose=0, **times).run()
        return float(people - sim.results.sir.n_susceptible[-1])

    return run


def covasim(setup: Setup) -> Outbreak:
    """Its own COVID-19 on the same contacts, with the same chances of a test and of tracing."""
    import covasim as cv

    def run(seed: int) -> float:
        rules = [cv.test_prob(symp_prob=1 / DETECTION), cv.contact_tracing(trace_probs=FOUND, quar_period=QUARANTINE)]
        size = {"pop_size": len(setup.network), "pop_infected": setup.first_cases, "n_days": setup.days}
        model = {"networks": [_fixed_contacts(setup.network)], "beta": setup.beta, "use_waning": False}
        sim = cv.Sim(**size, **model, interventions=rules, rand_seed=seed, verbose=0)
        return float(sim.run().results["cum_infections"][-1])

    return run


def timed(outbreak: Outbreak, spend: float) -> tuple[float, float]:
    """As `ours`, after one outbreak that is not counted."""
    outbreak(1)
    started, cases = time.process_time(), list[float]()
    while len(cases) < 2 or time.process_time() - started < spend:
        cases.append(outbreak(2 + len(cases)))
    return (time.process_time() - started) / len(cases), float(np.mean(cases))


def _cell(seconds: float, cases: float) -> str:
    return f"{1000 * seconds:,.{3 if seconds < 1e-3 else 1}f} ({cases:,.0f})"


def against_peers(peers: dict[str, Callable[[Setup], Outbreak]], spend: float) -> None:
    row("CPU ms an outbreak (mean cases)", "hpcepi", "Ratio to epiworld", *peers)
    row(*["---"] * (3 + len(peers)))
    ratios = []
    for setup in setups():
        own, others = ours(setup), [timed(peer(setup), spend) for peer in peers.values()]
        ratios.append(others[0][0] / own[0])
        row(f"{setup.name}, β {setup.beta}", _cell(*own), f"{ratios[-1]:.0f}×", *(_cell(*other) for other in others))
    print(f"\nThe geometric mean is {np.exp(np.log(ratios).mean()):.0f}×, and the least {min(ratios):.0f}×.")


def alone(people: int) -> None:
    """The difference between two runs leaves out what is done only once."""
    setup = Setup("", town(people), 0.06, people // 1000, 180, 10)
    (few, _), (many, cases) = ours(setup), ours(setup._replace(samples=100))
    further = (100 * many - 10 * few) / 90
    print(
        f"{people:,} people: {many:.3f} s an outbreak of {cases:,.0f}, or {further:.3f} a further one", file=sys.stderr
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=8, help="for each peer in each case")
    parser.add_argument("--epiworld-only", action="store_true")
    parser.add_argument("--town", type=int, help="only time a town of so many people, with a thousandth as first cases")
    arguments = parser.parse_args()
    ours(Setup("", town(100), 0.06, 3, 10, 10))  # compiles the kernel
    if people := arguments.town:
        alone(people)
        return
    for people in LARGE // 10, LARGE:
        print(f"  and {run_process(sys.executable, '-m', __spec__.name, '--town', people)[1]:.2f} GiB", flush=True)
    others = {} if arguments.epiworld_only else {"Starsim": starsim, "Covasim": covasim}
    against_peers({"epiworld": epiworld} | others, arguments.seconds)


if __name__ == "__main__":
    main()
