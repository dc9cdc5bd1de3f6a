"""The one choice of an engine."""

from collections.abc import Sequence

from hpcepi.engines.base import ALONE, Engine, Measuring, NoSampling
from hpcepi.engines.by_source.paths.bicomponents.engine import Bicomponents
from hpcepi.engines.by_source.paths.engine import Bounds, Components, Elimination
from hpcepi.engines.by_source.steps.engine import Steps
from hpcepi.engines.by_source.temporal.engine import Scan
from hpcepi.engines.layout import RunLayout
from hpcepi.engines.pooled.events.engine import Events
from hpcepi.engines.pooled.percolation.engine import Percolation
from hpcepi.errors import InputError
from hpcepi.runtime.pool import WorkerPool

ENGINES: list[type[Engine]] = [
    NoSampling,
    Events,
    Percolation,
    Scan,
    Steps,
    Bounds,
    Bicomponents,
    Components,
    Elimination,
]


def choose_engine(measurement: Measuring, pool: WorkerPool = ALONE, kinds: Sequence[type[Engine]] = ()) -> Engine:
    """The first that suits the study, refuses nothing of it, and pays. A preset may bring `kinds` of its own."""
    for kind in kinds or ENGINES:
        if kind.suits(measurement.study):
            engine = kind(measurement, pool=pool)
            if not engine.refusals() and engine.pays():
                return engine
    raise InputError(f"--method {engine.study.options.method} cannot honour {engine.refusals()[0]}. Drop one of them.")


def engine_of(measurement: Measuring, layout: RunLayout, kinds: Sequence[type[Engine]] = ()) -> Engine:
    """The one that a stored layout was made for."""
    (kind,) = (kind for kind in kinds or ENGINES if kind.__name__ == layout.engine)
    return kind(measurement, layout)
