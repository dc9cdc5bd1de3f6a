"""Draw docs/ward.png from the two runs that the README shows."""

from pathlib import Path

import numpy as np

import hpcepi
from hpcepi.report.common.charts.drawing import COLOURS, name_points, new_figure
from hpcepi.report.common.charts.networks import Colouring, draw_scores, lay_out
from hpcepi.report.common.people import Roster

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"

ward = hpcepi.read_network(EXAMPLES / "ward.csv", people=EXAMPLES / "roster.csv")
times = hpcepi.infection_times(ward, beta=0.1, infectious_period="2d", show="role")
outbreaks = hpcepi.simulate_outbreaks(
    ward, r0=2, infectious_period="4d", repeat_every="7d", scenarios=EXAMPLES / "policies.toml"
)

figure, (left, right) = new_figure(2, height=3.2)
places, largest = lay_out(ward), np.argsort(-times.reach.values)[:4]
draw_scores(left, ward, places, Colouring(times.reach.to_series(), "Mean cases within the recording", False))
name_points(left, places[largest], [Roster(times).named(ward.labels[person]) for person in largest])
left.set_title("Who starts the largest outbreaks?")

policies = outbreaks.isel(level=0)
policies = policies.sortby("cases")
colours = ["0.6" if name == "baseline" else COLOURS[0] for name in policies.scenario.values]
right.barh(policies.scenario.values, policies.cases, xerr=1.96 * policies.cases_se, color=colours, height=0.6)
right.set(title="Which policy helps most?", xlabel="Mean cases, with 95% intervals")
figure.savefig(ROOT / "docs/ward.png", dpi=110)
