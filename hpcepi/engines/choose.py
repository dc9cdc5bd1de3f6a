"""The choice of an engine, and of how many sources it solves together."""

import math

from hpcepi.engines.by_source import Bounds, Elimination, Engine, Scan, Steps
from hpcepi.engines.layout import Cut, triangle_pays
from hpcepi.engines.paths.component_engine import Components
from hpcepi.errors import InputError
from hpcepi.estimates.measurement import Measurement
from hpcepi.runtime.pool import WorkerPool

ALONE = WorkerPool()


def choose_engine(measurement: Measurement, pool: WorkerPool = ALONE) -> Engine:
    """The first that refuses nothing and pays."""
    options, people = measurement.study.options, len(measurement.study.network)
    for kind in _kinds(measurement):
        whole = kind is Elimination and measurement.is_triangle
        whole = whole and triangle_pays(people, options.samples, options.matrix, pool)
        engine = kind(measurement, people if whole else None)
        if not engine.refusals() and engine.seconds_per_sample() < math.inf:
            return engine
    raise InputError(f"--method {options.method} cannot honour {engine.refusals()[0]}. Drop one of them.")


def engine_of(measurement: Measurement, cut: Cut) -> Engine:
    """The one that a stored cut was made for."""
    kind = Bounds if cut.bounds else Components if cut.components else _kinds(measurement)[-1]
    return kind(measurement, cut.rows)


def _kinds(measurement: Measurement) -> list[type[Engine]]:
    options = measurement.study.options
    if options.temporal:
        return [Scan]
    return [Steps] if options.method == "steps" else [Bounds, Components, Elimination]
