"""The figures of a run of `testing`."""

from collections.abc import Iterator

import xarray as xr

from hpcepi.network.graph import Network
from hpcepi.notices import counted
from hpcepi.report.common.charts.drawing import Chart, band, legend_below, new_figure
from hpcepi.report.common.headings import measure_words
from hpcepi.report.testing.wording import mean_and_margin, with_comparisons


def testing_charts(result: xr.Dataset, network: Network) -> Iterator[Chart]:
    result = with_comparisons(result)
    names = [measure_words(policy) for policy in result["policy"].values]
    for budget in result["tests"].values.tolist():
        figure, (left, right) = new_figure(2)
        lines = []
        for policy, name in zip(result["policy"].values, names, strict=True):
            arm, days = result.sel(tests=budget, policy=policy), result["day"].values
            lines.append(band(left, days, *mean_and_margin(arm, "ever_infected_by_day_mean"), name))
            band(right, days, *mean_and_margin(arm, "ever_infected_by_day_change"), name)
        left.set(xlabel="Day", ylabel="People infected so far (cumulative)")
        right.set(xlabel="Day", ylabel="The same, minus random testing")
        legend_below(figure, lines, names)
        caption = (
            f"With {counted(budget, 'test')} a day. The curves are cumulative means over the runs, and the difference "
            "is paired. The bands are 95% intervals for those means. Single outbreaks differ far more."
        )
        yield Chart(f"policies-{budget}", caption, figure)
