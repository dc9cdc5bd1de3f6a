"""What a report adds for time-stamped contacts: when they happen, and whether their order matters."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from hpcepi.estimates.flattened import flattened_reach
from hpcepi.model.options import StudyOptions
from hpcepi.model.study import Study
from hpcepi.model.time.clock import timeline_of
from hpcepi.network.graph import Network
from hpcepi.options.durations import UNITS
from hpcepi.report.common.charts.drawing import Chart, literal, new_figure, thinned
from hpcepi.report.common.text import Z
from hpcepi.store.plan import Plan

MOST_COMPARED = 1024  # sources
MOST_BARS = 300
NAMED = 5  # sources for which the order matters most


def with_flattened(result: xr.Dataset, plan: Plan) -> xr.Dataset:
    """Add `reach_flattened`, the outbreak size if the order of contacts is ignored, for a sample of the sources."""
    study, dimension = Study.load(plan, StudyOptions.load(plan.parameters)), result["reach"].dims[0]
    labels = study.seeding.coordinates(with_targets=False)["source"]
    some = thinned(len(labels), MOST_COMPARED)
    reach = flattened_reach(study, study.seeding.sources[some])
    columns = {"reach_flattened": (dimension, reach.mean), "reach_flattened_se": (dimension, reach.error)}
    compared = xr.Dataset(columns, {dimension: labels[some]}).reindex({dimension: result[dimension].values})
    beside = result[["reach", "reach_se"]].assign({name: (dimension, compared[name].values) for name in columns})
    return beside.assign(result.data_vars).assign_attrs(result.attrs)


def temporal_charts(result: xr.Dataset | None, network: Network) -> Iterator[Chart]:
    if result is not None and "reach_flattened" in result:
        yield _order_chart(result)
    yield _activity_chart(network)


def _activity_chart(network: Network) -> Chart:
    times = timeline_of(network).times
    offsets, unit = times - times.min(), "the stamps' unit"
    if seconds := network._origin.scale.unit:
        offsets = offsets * seconds
        unit, unit_seconds = ("days", UNITS["d"]) if offsets.max() > 2 * UNITS["d"] else ("hours", UNITS["h"])
        offsets = offsets / unit_seconds
    # Each bar holds equally many possible stamps, or the bars would be alternately tall and short.
    spacing = np.diff(np.unique(offsets)).min(initial=offsets.max() or 1)
    width = spacing * np.ceil((offsets.max() / spacing + 1) / MOST_BARS)
    counts = np.bincount(((offsets + spacing / 2) / width).astype(int))
    figure, (axes,) = new_figure(height=2.6)
    axes.stairs(counts, np.arange(len(counts) + 1) * width, fill=True)
    axes.set(xlabel=f"Time since the first record ({unit})", ylabel="Records")
    return Chart(
        "contacts",
        "Contact records in each interval; they are not cumulative. An outbreak can only move while there are some.",
        figure,
    )


def _order_chart(result: xr.Dataset) -> Chart:
    known = result["reach_flattened"].notnull().values
    names = ("reach", "reach_se", "reach_flattened", "reach_flattened_se")
    true, true_error, flat, flat_error = (result[name].values[known] for name in names)
    labels = result[result["reach"].dims[0]].values[known]
    figure, (axes,) = new_figure(height=4.6)
    axes.errorbar(flat, true, Z * true_error, Z * flat_error, "o", ms=3.5, elinewidth=0.5, ecolor="0.75")
    ends = [0, 1.08 * max(true.max(), flat.max())]
    axes.plot(ends, ends, color="0.4", linestyle=":", label="order makes no difference")
    for i in np.argsort(-abs(true - flat))[:NAMED]:
        axes.annotate(literal(labels[i]), (flat[i], true[i]), (4, 3), textcoords="offset points", fontsize=8)
    axes.set(
        xlim=ends, ylim=ends, xlabel="Outbreak size, flattened (people)", ylabel="Outbreak size, in true order (people)"
    )
    axes.legend(loc="upper left")
    far = (np.maximum(true / flat, flat / true) > 2) & (abs(true - flat) > Z * np.hypot(true_error, flat_error))
    caption = (
        "Does the order of contacts matter? Each dot is a source, with 95% intervals. Flattened, each pair keeps its "
        f"records, but at random times. The mean size is {true.mean():,.1f} in true order and {flat.mean():,.1f} "
        f"flattened; for {far.sum():,} of {len(true):,} sources they differ by more than a factor of two."
    )
    return Chart("order", caption, figure)
