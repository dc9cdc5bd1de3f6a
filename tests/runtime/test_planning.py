"""The cut and the schedule, on a job whose totals count how often each sample went into them."""

import math
import random
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import exact, request

import hpcepi
from hpcepi.analyses.infection_times import InfectionJob
from hpcepi.api.runs import run_analysis
from hpcepi.runtime import execution
from hpcepi.runtime.budget import Hosting, forecast
from hpcepi.runtime.pending import pending_tasks
from hpcepi.runtime.pool import LONGEST_SECONDS, WorkerPool
from hpcepi.runtime.rounds import Costs, Rounds
from hpcepi.runtime.schedule import Schedule
from hpcepi.runtime.slurm.arrays import count_waves, first_wave
from hpcepi.runtime.sums import Sums
from hpcepi.store.memory import MemoryStore

FACEBOOK = Costs(0.004, 0.16, 130_000_000)
pools = st.builds(
    WorkerPool, st.integers(1, 40), st.sampled_from([1, 2, 12, 64]), st.booleans(), st.sampled_from([0, 100])
)


class Listing(Sums):
    """A sum whose totals have an entry for each sample. It also stands in for its job and its schema."""

    def __init__(self, blocks, samples, costs):
        self.blocks, self.samples, self.costs = blocks, samples, costs
        self.lasting, self.schema = frozenset(map(self.totals_key, range(blocks))), self
        self.sampled, self.shown = Counter(), {block: [] for block in range(blocks)}

    def totals(self, store, block, samples, threads):
        self.sampled.update((block, sample) for sample in samples)
        return {"counts": np.bincount(samples, minlength=self.samples).astype(np.uint32)}

    def show(self, store, threads, block, totals, samples):
        assert totals["counts"].tolist() == [1] * samples + [0] * (self.samples - samples)
        self.shown[block].append(samples)

    def stages(self, state):
        tasks = self.tasks(state, self.show)
        self.lasting |= {key for block in range(self.blocks) for key in tasks.last_preview(block)}
        return tasks.stages()


def places_of(pool):
    return dict.fromkeys(map(str, range(pool.processes)), pool.threads)


@given(
    st.integers(1, 5),
    st.integers(1, 3000),
    st.sampled_from([0.01, 0.5, 200]),
    st.lists(pools, min_size=1),
    st.randoms(),
)
def test_each_sample_is_drawn_once_however_often_the_crew_changes(blocks, samples, seconds, pools, dice):
    dice, store, job = random.Random(dice.random()), MemoryStore(), Listing(blocks, samples, Costs(seconds, 0.01, 100))
    for attempt, pool in enumerate(pools[:4], 1):
        job.lasting = frozenset(map(job.totals_key, range(blocks)))
        pending = pending_tasks(job, pool, set(store.parts))
        schedule, places, running = Schedule(pending.entries, pending.spent), places_of(pool), []
        for key in pending.stale:
            del store.parts[key]
        last = attempt == len(pools[:4])
        for _ in range(len(pending.entries) if last else dice.randint(0, len(pending.entries))):
            running += schedule.starts(places)
            for place in {start.place for start in running}:
                assert sum(start.threads for start in running if start.place == place) <= pool.threads * 9 / 8
            start = running.pop(dice.randrange(len(running)))
            start.entry.task.work(store, 1)
            for key in schedule.finish(start):
                del store.parts[key]
    assert set(job.sampled.values()) == {1} and set(store.parts) == job.lasting
    for block in range(blocks):
        assert store.read(job.totals_key(block))["counts"].tolist() == [1] * samples
        assert job.shown[block] == sorted(set(job.shown[block]))


@given(pools, st.integers(1, 70), st.integers(1, 10**6))
def test_no_task_is_longer_than_a_kill_may_lose(pool, blocks, samples):
    tasks = [entry.task for entry in pending_tasks(Listing(blocks, samples, FACEBOOK), pool, set()).entries]
    assert max(task.seconds(task.threads) for task in tasks) < LONGEST_SECONDS + 5


@pytest.mark.parametrize("blocks", [1, 8, 66])
@pytest.mark.parametrize("pool", [WorkerPool(1, 64), WorkerPool(16, 64), WorkerPool(60, 64), WorkerPool(100, 4)])
def test_a_job_of_ten_minutes_keeps_its_workers_busy(pool, blocks):
    samples = int(600 * pool.workers / blocks / FACEBOOK.sample_seconds)
    assert forecast(pending_tasks(Listing(blocks, samples, FACEBOOK), pool, set()), 0.75).seconds < 600 / (
        0.9 if pool.workers < 2000 else 0.85
    )


def test_a_stalled_task_holds_nobody_up_until_the_room_is_used():
    pool = WorkerPool(10, 1)
    pending = pending_tasks(Listing(1, 10**8, FACEBOOK), pool, set())
    schedule, places = Schedule(pending.entries, pending.spent), places_of(pool)
    (stalled, *running), stages = schedule.starts(places), set()
    while running:
        stages.add(running[0].entry.position)
        schedule.finish(running.pop(0))
        running += schedule.starts(places)
    assert len(stages) > 3 and schedule.left > 1000
    assert schedule.most_bytes <= 3 * pool.workers * FACEBOOK.part_bytes
    schedule.finish(stalled)
    assert list(schedule.starts(places))


@pytest.mark.parametrize("samples", [10**5, 10**7, 10**9])
def test_arrays_are_few_whatever_the_samples(samples):
    pool = WorkerPool(200, 8, apart=True)
    pending = pending_tasks(InfectionJob.start(request("lattice:30x30", samples=samples), pool), pool, set())
    assert 1 <= count_waves(pending) <= 2
    for strand in first_wave(pending.entries):
        tasks = [pending.entries[turn].task for turn in strand]
        assert {key for task in tasks for key in task.needs} <= {key for task in tasks for key in task.makes}


@given(st.integers(2, 300), st.integers(1, 300))
def test_array_tasks_get_about_equal_work(members, blocks):
    cut = Rounds(WorkerPool(members, 1, apart=True), blocks, range(10**9), FACEBOOK)
    assert math.ceil(blocks * cut.pieces / members) < 1.2 * blocks * cut.pieces / members


def on(monkeypatch, pool):
    monkeypatch.setattr(execution, "find_hosting", lambda _: Hosting(pool, 0, 0))


@pytest.mark.parametrize(
    ("kind", "network", "options"),
    [
        ("sis", "lattice:100x100", {"runs": 10**8}),
        ("rank", "lattice:40x40", {"by": ["mict"], "samples": 10**9}),
        ("rank", "lattice:800x800", {"by": ["betweenness"]}),
        ("testing", "planted-partition", {"runs": 10**5}),
    ],
)
def test_other_jobs_are_cut_for_their_workers(monkeypatch, kind, network, options):
    def estimate(pool):
        on(monkeypatch, pool)
        given = options | {"dry_run": True, "quiet": True, "ignore_estimates": True}
        return run_analysis(kind, network, given).attrs["estimate"]

    def in_a_fixed_time(action):  # a busy machine could time one of the two pilots as twice the other
        action()
        return 0.25

    monkeypatch.setattr("hpcepi.compute.compiling.running_seconds", in_a_fixed_time)
    threads = 1 if kind == "testing" else 64  # as `submit` starts them
    few, many = (estimate(WorkerPool(workers // threads, threads)) for workers in (256, 1024))
    assert many["seconds"] < few["seconds"] / 2 and few["busy_workers"] > 200


def test_the_chain_is_cut_for_its_workers_and_keeps_its_numbers(monkeypatch):
    graph = nx.gnp_random_graph(17, 0.5, seed=1)
    expected = exact(graph, workers=1)
    monkeypatch.setattr("hpcepi.engines.exact.problem.WHOLE_SECONDS", 1e-3)
    tasks = []
    for pool in WorkerPool(2, 5), WorkerPool(6, 3):
        on(monkeypatch, pool)
        np.testing.assert_allclose(exact(graph).mit, expected.mit, rtol=1e-12)
        tasks.append(exact(graph, dry_run=True).attrs["estimate"]["tasks"])
    assert 4 < tasks[0] < tasks[1]


def test_a_dry_run_says_when_more_workers_would_not_help(monkeypatch, said):
    on(monkeypatch, WorkerPool(16, 64))
    hpcepi.infection_times("lattice:30x30", samples=10**9, dry_run=True)
    assert not said
    estimate = hpcepi.infection_times("lattice:30x30", samples=1000, dry_run=True).attrs["estimate"]
    assert "More workers would not help" in said[0] and estimate["busy_workers"] < 50


@pytest.mark.parametrize(("threads", "seconds", "one_round"), [(16, 3, True), (16, 60, False), (1, 3, False)])
def test_a_wide_cluster_takes_a_job_of_seconds_in_one_task_each(threads, seconds, one_round):
    costs = Costs(4e-5, 0.002, 700_000)
    samples = range(int(8 * threads * seconds / costs.sample_seconds))
    first, *later = Rounds(WorkerPool(8, threads), 1, samples, costs).all()
    assert (first.pieces == 8 and not later) if one_round else first.preview
