"""What `--without` changes.

A run holds the values after the removal and their paired changes, from which the values before it follow.
"""

import xarray as xr

from hpcepi.model.options import options_of
from hpcepi.notices import counted
from hpcepi.report.common.headings import heading_of, time_unit
from hpcepi.report.common.people import people_text
from hpcepi.report.common.text import ONE_ERROR, Summary, Table, exceeds_noise

COMPARED = ("mict", "reach")  # every outbreak has both, so their changes are over the same samples as their means


def is_known(result: xr.Dataset) -> bool:
    """Return whether the run removes anyone, and has the changes for every source."""
    return "reach_change" in result and bool(result["reach_change"].notnull().all())


def before(result: xr.Dataset, name: str) -> xr.DataArray:
    return result[name] - result[f"{name}_change"]


def summarise(result: xr.Dataset) -> Summary:
    """Average each result over the sources, before and after the removal.

    However the sources' errors are correlated, the error of their mean is at most the mean of their errors.
    """
    means = {
        name: {
            "before": float(before(result, name).mean()),
            "after": float(result[name].mean()),
            "change": float(result[f"{name}_change"].mean()),
            "largest_error": float(result[f"{name}_change_se"].mean(skipna=False)),
        }
        for name in COMPARED
    }
    reach, earlier = result["reach"], before(result, "reach")
    cut_off = (reach < reach.max()) & (earlier == earlier.max()) & (not options_of(result.attrs).may_die_out)
    return means | {"sources": result.sizes["source"], "cut_off": int(cut_off.sum())}


def answer(summary: Summary) -> str:
    removal, unit = summary["removal"], time_unit(summary)
    size = _comparison(removal["reach"], 1, "people")
    time = _comparison(removal["mict"], unit.size, unit.name)
    averaged = f", on average over {counted(removal['sources'], 'first case')}" if removal["sources"] > 1 else ""
    ending = "lasts" if options_of(summary).may_die_out else "infects the last of them after"
    text = f"Without {people_text(summary, 'without')}, an outbreak reaches {size}, and {ending} {time}{averaged}."
    if removal["cut_off"]:
        text += f" The removal cuts {removal['cut_off']:,} of those off from the rest."
    return text


def _comparison(means: dict[str, float], unit_size: float, unit: str) -> str:
    """Compare the means after and before the removal in words, with as many decimals as tell the two apart."""
    after, earlier = means["after"] / unit_size, means["before"] / unit_size
    least = 0 if after.is_integer() and earlier.is_integer() else 2 if max(after, earlier) < 1 else 1
    if not means["change"]:
        return f"{after:,.{least}f} {unit}, as before"
    decimals = next((digits for digits in range(least, 6) if round(after, digits) != round(earlier, digits)), 6)
    doubt = "" if exceeds_noise(abs(means["change"]), means["largest_error"]) else " (which could be sampling noise)"
    return f"{after:,.{decimals}f} {unit} instead of {earlier:,.{decimals}f}{doubt}"


def table(summary: Summary) -> Table:
    removal, rows = summary["removal"], []
    for name in COMPARED:
        heading, means = heading_of(name, summary), removal[name]
        cells = [heading.cell(means[end], style=".4g") for end in ("before", "after")]
        rows.append([heading.text, *cells, heading.cell(means["change"], means["largest_error"], ".4g")])
    note = "Both sides have the same draws and first cases. Those who are removed count as cases before. "
    if removal["sources"] > 1:
        note += (
            f"These are means over {removal['sources']:,} first cases, and ± is an upper bound on one standard error."
        )
    else:
        note += ONE_ERROR
    title = f"Before and after removing {people_text(summary, 'without')}"
    return Table(title, ["Result", "Before", "After", "Change"], rows, note)
