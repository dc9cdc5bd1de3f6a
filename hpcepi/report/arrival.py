"""The words and the figures of a run of `arrival`. The figures show the outbreak from its first source."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from hpcepi.analyses.arrival.options import ArrivalOptions
from hpcepi.analyses.arrival.places import PlaceTables
from hpcepi.model.options import options_of
from hpcepi.network.graph import Network
from hpcepi.notices import counted
from hpcepi.report.common.charts.drawing import COLOURS, Chart, legend_below, literal, name_rows, new_figure
from hpcepi.report.common.charts.networks import Colouring, network_chart
from hpcepi.report.common.frames import ARRIVALS, arrival_strips, names_over
from hpcepi.report.common.headings import DISTANCES, heading_of
from hpcepi.report.common.people import MOST_LISTED, Roster, spoken
from hpcepi.report.common.text import TOP, Row, Summary, Table, capital, listed, number
from hpcepi.store.datasets import plan_of

MOST_SOURCES = 3  # only the first few sources get an answer and a table each
FIRST_PLACES = 20
STYLES = {"arrival": {"color": COLOURS[0]}, "arrival_forecast": {"color": COLOURS[1], "markerfacecolor": "none"}}


def question(attributes: Summary) -> str:
    sources = options_of(attributes).sources or ()
    if 0 < len(sources) <= MOST_LISTED:
        return f"When does an outbreak in {spoken(sources, 'place', joint='or')} reach each other place?"
    count = len(sources) or attributes["input"]["nodes"]
    return f"When does an outbreak reach each place, from each of {count:,} starting places?"


def listing(result: xr.Dataset) -> pd.DataFrame:
    table = pd.concat(arrival_strips(result.isel(source=slice(MOST_SOURCES))))
    return table[table["source"] != table["target"]]


def _best_variable(values: xr.Dataset | pd.DataFrame) -> str:
    """Return the variable that best says when each place is reached: simulated, forecast, or only a distance."""
    return next(name for name in ARRIVALS if name in values)


def summarise(result: xr.Dataset) -> Summary:
    first = result.isel(source=0)
    columns = {name: first[name].values for name in names_over(first, ("target",))}
    order = np.argsort(columns["distance_rw"], kind="stable")[1 : TOP + 1]
    nearest = [
        {"target": result["target"].values[i]} | {name: float(v[i]) for name, v in columns.items()} for i in order
    ]
    fits = {kind: result[f"r2_{kind}"].values for kind in DISTANCES if f"r2_{kind}" in result}
    means = {
        kind: float(values[np.isfinite(values)].mean()) for kind, values in fits.items() if np.isfinite(values).any()
    }
    outbreaks = [_outbreak(source, rows) for source, rows in listing(result).groupby("source", sort=False)]
    summary = {"source": first["source"].item(), "sources": result.sizes["source"], "nearest": nearest}
    return summary | {"mean_r2": means, "outbreaks": outbreaks}


def _outbreak(source: str, rows: pd.DataFrame) -> Row:
    """Summarise one source's outbreak from its rows, which are in order of arrival."""
    variable = _best_variable(rows)
    reached = rows[np.isfinite(rows[variable])]
    return {
        "source": source,
        "ordered_by": variable,
        "reached": len(reached),
        "missed": len(rows) - len(reached),
        "median": float(reached[variable].median()),
        "first": reached.drop(columns="source").head(TOP).to_dict("records"),
    }


def answer(summary: Summary) -> str:
    lines = [_outbreak_answer(outbreak) for outbreak in summary["outbreaks"]] or ["There is no other place to reach."]
    if (others := summary["sources"] - MOST_SOURCES) > 0:
        lines[-1] += f" The run holds {counted(others, 'more starting place')}."
    if fit := summary["mean_r2"].get("rw"):
        share = "over 99.9%" if fit > 0.999 else f"{fit:.1%}"
        lines.append(f"The random-walk distance explains {share} of the variance in the simulated arrival times.")
    options = ArrivalOptions.load(summary["parameters"])
    if options.has_rates:
        lines.append(_assumptions(options, summary.get("populations_given", 0)))
    return "\n".join(lines)


def _assumptions(options: ArrivalOptions, populations_given: int) -> str:
    text = (
        f"This is for an infection rate of {options.infection_rate:g} and a recovery rate of {options.recovery_rate:g} "
        f"a day, so R0 is {options.infection_rate / options.recovery_rate:.3g}."
    )
    if populations_given:
        places = counted(populations_given, "place")
        return f"{text} In the {places} whose population is given, people travel at passengers over population."
    return f"{text} In every place, {100 * options.mobility_rate:.3g}% of people are taken to travel each day."


def _outbreak_answer(outbreak: Row) -> str:
    variable, first = outbreak["ordered_by"], outbreak["first"][:3]
    lead = f"An outbreak in {spoken([outbreak['source']], 'place')}"
    if not first:
        return f"{lead} reaches no other place."
    if variable == "distance_rw":
        return f"{lead} is expected first in {spoken([row['target'] for row in first], 'place')}."
    verb = "reaches" if variable == "arrival" else "is forecast to reach"
    places = listed(f"{spoken([row['target']], 'place')} after {_days(row[variable])}" for row in first)
    text = f"{lead} {verb} {places}."
    if outbreak["reached"] > len(first):
        text += f" Half of the {outbreak['reached']:,} places that it reaches take over {_days(outbreak['median'])}."
    if outbreak["missed"]:
        text += f" It never reaches {counted(outbreak['missed'], 'other')}."
    return text


def _days(days: float) -> str:
    return f"{days:,.1f} days"


def tables(summary: Summary, roster: Roster) -> list[Table]:
    shown = [_first_places(outbreak, summary, roster) for outbreak in summary["outbreaks"] if outbreak["first"]]
    if shown:
        shown[-1] = shown[-1]._replace(note=_note(summary))
    if fits := summary["mean_r2"]:
        rows = [[capital(DISTANCES[kind]), number(fit, style=".3f")] for kind, fit in fits.items()]
        title = f"How well each distance predicts the simulated arrival, over {counted(summary['sources'], 'source')}"
        shown.append(Table(title, ["Distance", "Mean R²"], rows))
    return shown


def _first_places(outbreak: Row, summary: Summary, roster: Roster) -> Table:
    headings = {name: heading_of(name, summary) for name in outbreak["first"][0] if name != "target"}
    rows = [
        [
            row["target"],
            *roster.of(row["target"]),
            *(heading.cell(row[name], style=_style(row[name])) for name, heading in headings.items()),
        ]
        for row in outbreak["first"]
    ]
    columns = ["Place", *roster.headings, *(heading.text for heading in headings.values())]
    return Table(f"The first places to be reached from {spoken([outbreak['source']], 'place')}", columns, rows)


def _style(value: float) -> str:
    return ".2f" if not math.isfinite(value) or value < 10 else ",.1f"


def _note(summary: Summary) -> str:
    options = ArrivalOptions.load(summary["parameters"])
    at_mean_rate = ", at the mean rate of travel" if "populations_given" in summary else ""
    note = f"A step costs δ = {options.delta:.5g}{at_mean_rate}. "
    if options.has_rates:
        note += f"The forecast is the random-walk distance over the growth rate, β − μ = {options.growth:.4g} a day. "
    return note + "`hpcepi export RUN --table arrivals` gives every place."


def arrival_charts(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    first = result.isel(source=0)
    variable = _best_variable(first)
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
