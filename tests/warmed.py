"""Loaded by the process that commands are forked from, so that they find the usual kernels in memory."""

import gc
import importlib
import pkgutil
import threading
import warnings
from contextlib import suppress

import pandas as pd

import hpcepi
from hpcepi import report

RECORDS = pd.DataFrame({"t": [1, 2], "i": ["a", "b"], "j": ["b", "c"]})


def run_the_usual_kernels():
    hpcepi.infection_times("karate", quiet=True)
    hpcepi.infection_times("karate", infectious_period=3, quiet=True)
    hpcepi.infection_times(RECORDS, beta=0.1, temporal=True, quiet=True)
    hpcepi.simulate_outbreaks("karate", r0=2, infectious_period=3, samples=9, quiet=True)
    hpcepi.simulate_outbreaks(RECORDS, beta=0.1, until=5, repeat_every=2, same_time_chains=False, quiet=True)
    seen, prior = {"day": [0, 1], "cases": [1, 1]}, "beta=uniform:low=0,high=1"
    answers = {"latent_period": 0, "report_delay": 0, "accept_poor_fit": True}
    hpcepi.fit_outbreak("paw", observed=seen, vary=prior, infectious_period=2, samples=800, quiet=True, **answers)
    hpcepi.compare_testing("paw", by=["degree"], tests=1, days=2, runs=1, quiet=True)
    hpcepi.choose_vaccinations("karate", doses=5, beta=0.1, infectious_period=1, effort=0.01, samples=9, quiet=True)


with warnings.catch_warnings(action="ignore"), suppress(Exception):  # the tests will report it
    for module in pkgutil.walk_packages(report.__path__, "hpcepi.report."):
        importlib.import_module(module.name)
    run_the_usual_kernels()
for thread in threading.enumerate()[1:]:  # a fork takes none with it
    thread.join()
gc.freeze()
