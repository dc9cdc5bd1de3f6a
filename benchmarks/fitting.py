"""Fitting R0 and the reporting to daily counts in the high school: CPU time against pyABC.

pyABC drives the quicker of epiworld and EoN. It is given the distance that hpcepi learnt, and stops at its tolerance.
"""

import logging
import tempfile
import time
from collections.abc import Callable
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

import hpcepi
from benchmarks.measuring import BENCHMARK_SET, COMMAND, network_file, row, run_process, seconds
from hpcepi.analyses.fit.sequential import Approximation
from hpcepi.store.objects import DiskStore
from hpcepi.store.runs import DiskRun

PERIOD, DAYS, LEAD = 4, 30, 10  # the period is geometric; a peer runs `LEAD` days more, for a first case to be seen
TRUTH = {"r0": 2.5, "reporting": 0.6}
PRIORS = {"r0": (1, 5), "reporting": (0.1, 1)}
VARY = {name: f"uniform:low={low},high={high}" for name, (low, high) in PRIORS.items()}
KEPT_SHARE = 0.9  # of pyABC's particles, about, as its effective size

Simulate = Callable[[float, int], np.ndarray]  # from β and a seed to each day's new cases


def epiworld(school: hpcepi.Network) -> Simulate:
    from epiworldpy import epimodels

    model = epimodels.ModelSIR("flu", 1.01 / len(school), 0.01, 1 / PERIOD)
    model.agents_from_edgelist(*school.edges.T.tolist(), len(school), False)
    model.verbose_off()

    def simulate(beta: float, seed: int) -> np.ndarray:
        model.set_param("Transmission rate", beta)
        model.run(DAYS + LEAD, seed)
        return -np.diff(np.array(model.get_db().get_hist_total()["counts"][::3]), prepend=len(school))

    return simulate


def eon(school: hpcepi.Network) -> Simulate:
    import EoN

    graph = nx.Graph(school.edges.tolist())

    def simulate(beta: float, seed: int) -> np.ndarray:
        """In continuous time, which is its quickest way."""
        times, susceptible, *_ = EoN.fast_SIR(graph, beta, 1 / PERIOD, tmax=DAYS + LEAD)
        new = -np.diff(susceptible, prepend=len(school))
        return np.bincount(np.ceil(times).astype(int), new, DAYS + LEAD + 1).astype(int)

    return simulate


def beta_of(school: hpcepi.Network, r0: float) -> float:
    degrees = np.bincount(school.edges.ravel())
    chance = r0 * degrees.sum() / (degrees @ (degrees - 1))
    return float(chance / (PERIOD - chance * (PERIOD - 1)))


def seen(cases: np.ndarray, reporting: float, random: np.random.Generator) -> np.ndarray:
    """From the first case that is seen. It is empty if that comes too late."""
    counts = random.binomial(cases, reporting)
    first = int(np.argmax(counts > 0))
    return counts[first : first + DAYS * (counts.any() and first <= LEAD)]


def with_pyabc(school: hpcepi.Network, simulate: Simulate, run: DiskRun) -> tuple[float, int, float, pd.DataFrame]:
    """Its CPU seconds, simulations and effective size, and the moments of its posterior."""
    import pyabc

    logging.getLogger("ABC").setLevel(logging.ERROR)
    plan, manifest = run.existing()
    ours = Approximation.load(DiskStore(run.root, run.root).read(manifest.parts[0]))
    tolerance, roots = float(ours.accepted.distances(ours.metric).max()), np.sqrt(plan.tables["fit.summaries"])
    random, betas = np.random.default_rng(0), {r0: beta_of(school, r0) for r0 in np.linspace(*PRIORS["r0"], 50)}
    r0s, levels = np.array(list(betas.items())).T

    def model(drawn: dict[str, float]) -> dict[str, float]:
        counts = seen(simulate(np.interp(drawn["r0"], r0s, levels), random.integers(2**31)), drawn["reporting"], random)
        if not len(counts):
            return {"distance": 1e6}
        summaries = np.append(counts.sum(), np.bincount(plan.tables["fit.spans"], counts))
        return {"distance": float(np.linalg.norm((np.sqrt(summaries) - roots) @ ours.metric))}

    class DownToOurs(pyabc.MedianEpsilon):
        def __call__(self, t: int) -> float:
            return float(max(super().__call__(t), tolerance))

    started = time.process_time()
    prior = pyabc.Distribution(**{name: pyabc.RV("uniform", low, high - low) for name, (low, high) in PRIORS.items()})
    particles, sampler = round(ours.effective / KEPT_SHARE), pyabc.SingleCoreSampler()
    fit = pyabc.ABCSMC(model, prior, lambda own, _: own["distance"], particles, eps=DownToOurs(), sampler=sampler)
    fit.new("sqlite://", {"distance": 0.0})
    history = fit.run(minimum_epsilon=tolerance)
    draws, weights = history.get_distribution()
    means = draws.mul(weights, axis=0).sum()
    moments = pd.DataFrame({"mean": means, "sd": ((draws - means) ** 2).mul(weights, axis=0).sum() ** 0.5})
    return time.process_time() - started, history.total_nr_simulations, 1 / (weights**2).sum(), moments


def main() -> None:
    path, random = network_file(BENCHMARK_SET[0]), np.random.default_rng(1)
    school = hpcepi.read_network(path)
    beta, peers = beta_of(school, TRUTH["r0"]), {"epiworld": epiworld(school), "EoN": eon(school)}
    each = {
        name: seconds(lambda own=own: [own(beta, seed) for seed in range(200)]) / 200 for name, own in peers.items()
    }
    quicker = min(each, key=each.__getitem__)
    print(", ".join(f"{name} takes {1e3 * own:.2f} ms a simulation" for name, own in each.items()))
    outbreak = next(cases for seed in range(100) if (cases := peers[quicker](beta, seed)).sum() > len(school) / 2)
    observed = pd.DataFrame({"day": range(DAYS), "new_cases": seen(outbreak, TRUTH["reporting"], random)})
    model: dict[str, Any] = {"observed": observed, "vary": VARY, "infectious_period": f"geometric:mean={PERIOD}"}
    model |= {"latent_period": 0, "report_delay": 0}

    with tempfile.TemporaryDirectory() as folder:
        hpcepi.fit_outbreak(school, **model, quiet=True)  # compiles
        started = time.process_time()
        found = hpcepi.fit_outbreak(school, **model, workers=1, quiet=True, out=f"{folder}/fit.zarr")
        ours = time.process_time() - started
        theirs, simulations, effective, moments = with_pyabc(school, peers[quicker], DiskRun(f"{folder}/fit.zarr"))
        observed.to_csv(f"{folder}/cases.csv", index=False)
        flags = [word for name, law in VARY.items() for word in ("--vary", f"{name}={law}")]
        flags += ["--observed", f"{folder}/cases.csv", "--infectious-period", model["infectious_period"], "--quiet"]
        flags += ["--latent-period", "0", "--report-delay", "0"]
        whole, _ = run_process(*COMMAND, "fit", path, *flags, "--workers", 2)

    row("Program", "CPU seconds", "Simulations", "Effective size", *PRIORS)
    row(*["---"] * 6)
    posterior = (f"{found[name].mean():.2f} (sd {found[name].std():.2f})" for name in PRIORS)
    row("hpcepi", f"{ours:.2f}", f"{found.fit['simulations']:,}", found.fit["effective_draws"], *posterior)
    posterior = (f"{own['mean']:.2f} (sd {own['sd']:.2f})" for _, own in moments.loc[list(PRIORS)].iterrows())
    row(f"pyABC with {quicker}", f"{theirs:.0f}", f"{simulations:,}", f"{effective:.0f}", *posterior)
    print(f"\nThe ratio is {theirs / ours:.0f}×. The whole command takes {whole:.1f} s on two cores.")


if __name__ == "__main__":
    main()
