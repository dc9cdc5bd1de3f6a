"""The one place where an engine is chosen, for every command."""

from hpcepi.engines.base import ALONE, Engine, Measuring, NoObservables, NoSampling
from hpcepi.engines.by_source.engine import Scan, Steps
from hpcepi.engines.by_source.paths.engine import Bicomponents, Bounds, Components, Elimination
from hpcepi.engines.layout import RunLayout
from hpcepi.engines.pooled.engine import PooledEngine
from hpcepi.engines.pooled.events.engine import Events
from hpcepi.engines.pooled.percolation.engine import Percolation
from hpcepi.engines.pooled.sis.engine import SisEvents, SisLanes
from hpcepi.errors import InputError
from hpcepi.model.study import Study
from hpcepi.runtime.pool import WorkerPool

# In order of preference. Stored runs name their engine by its class, so these names are part of the format.
# The engine of `testing` ranks people, which this layer cannot do, so analyses/testing/ adds it at the front.
ENGINES: list[type[Engine]] = [
    NoSampling,
    SisLanes,
    SisEvents,
    Percolation,
    Events,
    Scan,
    Steps,
    Bounds,
    Bicomponents,
    Components,
    Elimination,
]


def choose_engine(measurement: Measuring, pool: WorkerPool = ALONE) -> Engine:
    """Return the first engine that suits the study, honours all of its options, and is worth its set-up."""
    for kind in ENGINES:
        if kind.suits(measurement.study):
            engine = kind(measurement, pool=pool)
            if not engine.refusals() and engine.pays():
                return engine
    raise InputError(f"--method {engine.study.options.method} cannot honour {engine.refusals()[0]}. Drop one of them.")


def pooled_engine(study: Study, layout: RunLayout | None = None) -> PooledEngine:
    """Return the engine that is chosen for a pooled study, for a caller that runs trials or reads its totals."""
    engine = choose_engine(NoObservables(study))
    assert isinstance(engine, PooledEngine)
    engine.layout = layout or engine.layout
    return engine


def engine_of(measurement: Measuring, layout: RunLayout) -> Engine:
    """Return the engine that was chosen when a stored run was planned."""
    (kind,) = (kind for kind in ENGINES if kind.__name__ == layout.engine)
    return kind(measurement, layout)
