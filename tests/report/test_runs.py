import shlex
from pathlib import Path

import pytest
import xarray as xr
from stored_runs import compute
from support import HOSTILE, assert_same_bits, cli, sample

import hpcepi
from hpcepi.report.common.replay import replay_text
from hpcepi.runtime import rounds
from hpcepi.runtime.job import Job

RUNS = {
    "mit": (hpcepi.infection_times, {"curve": 30, "fractions": [0.5], "sources": HOSTILE, "samples": 300}),
    "recovery": (hpcepi.infection_times, {"infected": HOSTILE[:2], "infectious_period": 4}),
    "without": (hpcepi.infection_times, {"without": ["role==1+1"], "people": "my roster.csv", "groups": "role"}),
    "outbreak": (
        hpcepi.simulate_outbreaks,
        {"r0": [0.5, 1], "infectious_period": 3, "major": 3, "scenarios": "my policies.toml"},
    ),
    "vaccinate": (hpcepi.choose_vaccinations, {"doses": [1, 3], "beta": 0.1, "infectious_period": 3, "effort": 0.1}),
    "fit": (
        hpcepi.fit_outbreak,
        {"observed": "my cases.csv", "vary": {"beta": "uniform:low=0,high=1"}, "infectious_period": 3, "draws": 100}
        | {"latent_period": 0, "report_delay": 0, "accept_poor_fit": True},
    ),
    "exact": (hpcepi.exact_infection_times, {"targets": HOSTILE[-1:]}),
    "rank": (hpcepi.rank, {"by": ["kemeny", "mict", "degree"]}),
    "edges": (hpcepi.rank, {"edges": True}),
    "walk": (hpcepi.passage_times, {"spectrum": True}),
    "arrival": (hpcepi.arrival_times, {"simulate": True, "weight_scale": 500}),
    "testing": (hpcepi.compare_testing, {"by": ["degree"], "tests": [1, 2], "runs": 20}),
    "sis": (hpcepi.simulate_sis, {"ratios": [0.2, 0.6], "budgets": True}),
}


@pytest.mark.long(but_the_first=2)
@pytest.mark.parametrize("kind", RUNS)
def test_every_report_loads_alone_sorts_and_replays(kind, hostile, browser):
    function, options = RUNS[kind]
    Path("my cases.csv").write_text("day,cases\n0,1\n1,1\n2,1\n")
    result = function(hostile, quiet=True, **options)
    hpcepi.write_report(result, out="report.html", figures="png")
    with browser() as page:
        events = []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda message: events.append(message))
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or events.append(request))
        page.goto(Path("report.html").absolute().as_uri())
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert all(widths) and len(widths) == len(list(Path().glob("report-*.png"))) > 0
        table = page.locator("section:has(td.number)").last
        for direction in (1, -1):
            table.locator("th.number").last.click()
            last = table.locator("tr > td.number:not(:has(~ td.number))")
            keys = [float(key) for key in last.evaluate_all("cells => cells.map(cell => cell.dataset.key)")]
            assert keys == sorted(keys)[::direction]
        assert kind in ("testing", "recovery", "fit", "outbreak") or HOSTILE[1] in page.inner_text(".listing")
        assert page.inner_text("h1").endswith("?") and page.locator("pre").count() == 1
        names = {str(name) for name in result.data_vars if "_" in name} | {"mict", "mit", "rwb"}
        assert names.isdisjoint(" ".join(page.locator("th").all_inner_texts()).split())
        assert min(page.evaluate("[...document.images].map(image => image.width)")) > 1100
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 673, "height": 1000})  # A4, less its margins
        assert page.evaluate("document.documentElement.scrollWidth") <= 673
        assert page.locator("script").count() == 1 and not events
        command = page.inner_text("pre >> nth=-1").splitlines()[0]
    assert command == replay_text(result.attrs)
    cli(*shlex.split(command)[1:])
    assert_same_bits("replay.zarr", result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "done"),
    [("mit", 0), ("mit", 2), ("rank", 1), ("testing", 0), ("sis", 1), ("outbreak", 3), ("vaccinate", 1)],
)
def test_unfinished_runs(kind, done, hostile, monkeypatch):
    monkeypatch.setattr(rounds.Rounds, "_length", lambda cut, start: min(256, cut.samples.stop - start))
    perform, count = Job.perform, iter(range(100))
    monkeypatch.setattr(Job, "perform", lambda *arguments: perform(*arguments) if next(count) < done else 1 / 0)
    with pytest.raises(ZeroDivisionError):
        RUNS[kind][0](hostile, out="run.zarr", quiet=True, workers=1, **RUNS[kind][1])
    hpcepi.write_report("run.zarr", out="report.html")
    page = Path("report.html").read_text()
    assert "unfinished" in page and ("from 256 samples" if done > 1 else "no results yet") in page


@pytest.mark.slow
def test_figures_have_labelled_axes_and_save():
    sample("karate", out="run.zarr")
    figures = hpcepi.figures("run.zarr")
    assert list(figures) == ["network", "ranking", "matrix", "error"]
    assert all(figure.axes[0].get_xlabel() and figure.axes[0].get_ylabel() for figure in list(figures.values())[1:])
    cli("report", "run.zarr", "-o", "r.html", "--figures", "pdf")
    assert Path("r-matrix.pdf").read_bytes().startswith(b"%PDF")
    assert "--force" in cli("report", "run.zarr", "-o", "r.html", status=2).stderr


@pytest.mark.parametrize("function", [hpcepi.figures, lambda run: hpcepi.write_report(run, out="page.html")])
def test_what_is_not_a_whole_result_is_refused(function):
    result = compute("mit")
    cases = {
        "selection": [result.isel(source=[0, 1]), result.isel(source=0), result[["mict"]], result.sortby("mict")],
        "is a DataArray": [result.mict],
        "lacks the attributes": [xr.Dataset()],
        "dry run": [sample("paw", dry_run=True)],
    }
    for message, runs in cases.items():
        for run in runs:
            with pytest.raises(hpcepi.InputError, match=message):
                function(run)


def test_a_result_keeps_its_network_and_can_still_be_saved():
    result = sample("paw", out="run.zarr").load()
    sample("karate", out="run.zarr", force=True)
    assert len(hpcepi.figures(result.assign(more=result.mict * 2))["ranking"].axes[0].get_yticks()) == 4
    result.to_zarr("copy.zarr", consolidated=False)
    with pytest.raises(hpcepi.InputError, match="need the network"):
        hpcepi.figures(xr.open_zarr("copy.zarr", consolidated=False))
