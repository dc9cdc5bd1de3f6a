"""The figures of a run of `arrival`. They show the outbreak from its first source."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from hpcepi.analyses.arrival.places import PlaceTables
from hpcepi.network.graph import Network
from hpcepi.report.arrival.wording import best_arrival_variable
from hpcepi.report.common.charts.drawing import COLOURS, Chart, legend_below, literal, name_rows, new_figure
from hpcepi.report.common.charts.networks import Colouring, network_chart
from hpcepi.report.common.headings import DISTANCES, heading_of
from hpcepi.report.common.people import Roster
from hpcepi.store.datasets import plan_of

FIRST_PLACES = 20
STYLES = {"arrival": {"color": COLOURS[0]}, "arrival_forecast": {"color": COLOURS[1], "markerfacecolor": "none"}}


def arrival_charts(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    first = result.isel(source=0)
    variable = best_arrival_variable(first)
    if variable in STYLES:
        yield _days_chart(first, variable)
    yield distances_chart(first)
    title = f"{heading_of(variable, result.attrs).text}, from {literal(first['source'].item())}"
    colouring = Colouring(first[variable].to_series(), title, True, "are never reached")
    plan = plan_of(result)
    degrees = plan.table(PlaceTables, "arrival").degrees if plan else None
    if degrees is None or np.isnan(degrees).any(axis=0).all():
        yield network_chart(result, network, colouring)
    else:
        north, east = degrees
        chart = network_chart(result, network, colouring, places=np.column_stack([east, north]))
        yield chart._replace(caption=f"{chart.caption} Places are at their longitude and latitude, if those are known.")


def _days_chart(first: xr.Dataset, variable: str) -> Chart:
    source, roster = first["source"].item(), Roster(first)
    others = first.drop_sel(target=source)
    soonest = others.isel(target=np.argsort(others[variable].values, kind="stable")[:FIRST_PLACES])
    rows, names = np.arange(soonest.sizes["target"]), [name for name in STYLES if name in first]
    figure, (left, right) = new_figure(2, height=4.8)
    dots = [left.plot(soonest[name].values, rows, "o", markersize=5, **STYLES[name])[0] for name in names]
    for name in names:
        days = np.sort(others[name].values[np.isfinite(others[name].values)])
        right.step(np.append(0, days), np.arange(len(days) + 1), where="post", color=STYLES[name]["color"])
    name_rows(left, [literal(roster.named(label)) for label in soonest["target"].values], fontsize=9)
    left.set(xlabel="Arrival (days)", ylabel="Place")
    left.grid(axis="y", color="0.92")
    right.set(xlabel="Days since the first case", ylabel="Places reached so far (cumulative)")
    legend_below(figure, dots, [heading_of(name, first.attrs).words for name in names])
    caption = (
        f"The first places to be reached from {source}, and how many have been reached by each day. That curve is "
        "cumulative. The model has no chance in it, so there are no error bars."
    )
    return Chart("arrivals", caption, figure)


def distances_chart(first: xr.Dataset) -> Chart:
    """Plot each distance against the simulated arrival or, if there is none, two distances against each other."""
    is_simulated = "arrival" in first
    kinds = [kind for kind in DISTANCES if f"distance_{kind}" in first and (is_simulated or kind == "sp")]
    name = "arrival" if is_simulated else "distance_rw"
    figure, panels = new_figure(len(kinds))
    for axes, kind in zip(panels, kinds, strict=True):
        axes.scatter(first[f"distance_{kind}"].values, first[name].values, s=9, alpha=0.6, rasterized=True)
        axes.set(xlabel=heading_of(f"distance_{kind}", first.attrs).text, ylabel=heading_of(name, first.attrs).text)
        axes.set_title(f"R² = {float(first[f'r2_{kind}']):.3f}" if is_simulated else "", fontsize="medium")
    return Chart("distances", f"Distances from {first['source'].item()}. Each dot is a place.", figure)
