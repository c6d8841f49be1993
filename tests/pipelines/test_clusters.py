"""Real Dask clusters on loopback."""

import importlib
import os
import signal
import socket
import subprocess
import sys
from functools import partial

import polars as pl
import pytest
from mortalitylab.pipelines import clusters
from polars.testing import assert_frame_equal
from spreading import SCOPE, assert_same, census, untidy_census
from support import gompertz_cells, write_study

from mortalitylab import InputError
from mortalitylab.errors import ResourceError
from mortalitylab.ingest.partitions.parts import PartitionTask
from mortalitylab.study.runner import run_steps
from mortalitylab.warehouse.connections import Resources


@pytest.fixture(scope="module")
def workers():
    with clusters.dask_workers(None, 2) as started:
        yield started


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    untidy_census(8000).write_csv(folder / "data.csv")
    data = {"path": "data.csv", "max_rejected": 0.05}
    return write_study(folder, data=data, study=SCOPE, graduation={"ages": [50, 85]})


@pytest.fixture(scope="module")
def expected(study):
    return run_steps(study, None)


@pytest.mark.slow
def test_a_cluster_gives_the_results_of_one_process(study, expected, workers, tmp_path):
    with clusters.dask_workers(workers.client.scheduler.address, None) as by_address:
        results = run_steps(study, tmp_path, workers=by_address)
    assert_same(results, expected)
    assert results.warnings == expected.warnings
    assert results.life_table.height
    assert results.rejects["reason"].str.starts_with("overlaps").sum() == 16


class Killing:
    """Workers of which one is killed in each chosen round, with its task done but not reported."""

    def __init__(self, workers, folder, rounds):
        self.workers, self.folder, self.rounds, self.round = workers, folder, rounds, 0
        self.count, self.threads = workers.count, workers.threads

    def run(self, tasks):
        def die_once(task, marker):
            result = task()
            if not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return result

        self.round += 1
        if self.round in self.rounds:
            tasks = [*tasks[:-1], partial(die_once, tasks[-1], self.folder / f"{self.round}.dead")]
        return self.workers.run(tasks)


@pytest.mark.slow
def test_killed_workers_change_nothing(study, expected, workers, tmp_path):
    killing = Killing(workers, tmp_path, rounds=(1, 6))  # reading, and counting
    results = run_steps(study, tmp_path / "results", workers=killing)
    assert (killing.round, len(list(tmp_path.glob("*.dead")))) == (6, 2)
    assert_same(results, expected)


@pytest.mark.slow
def test_what_workers_cannot_read_is_read_in_one_process(workers, tmp_path):
    lives = census(300).with_columns(life_id=pl.col("id") % 200)
    rows = lives.with_columns(pl.min("birth_date").over("life_id")).write_csv()
    (tmp_path / "data.csv").write_text(rows.replace("\n200,", "\n1,2\n200,"))
    gompertz_cells().write_csv(tmp_path / "grouped.csv")
    for name, scope in (("data", SCOPE), ("grouped", {})):
        data = {"path": f"{name}.csv", "max_rejected": 1}
        study = write_study(tmp_path, name, data=data, study=scope, graduation={"method": "none"})
        results = run_steps(study, tmp_path / name, workers=workers)
        assert sum("in one process" in note for note in results.warnings) == 1
        assert_same(results, run_steps(study, None))


@pytest.mark.slow
def test_a_worker_with_another_release_is_refused(study, workers, tmp_path, monkeypatch):
    ours = clusters.versions() | {"duckdb": "0.1"}
    monkeypatch.setattr(clusters, "versions", lambda: ours)
    with pytest.raises(ResourceError, match=r"A worker has duckdb .*, and this machine 0\.1"):
        run_steps(study, tmp_path, workers=workers)


@pytest.mark.slow
def test_a_worker_that_lacks_the_code_or_the_folder_says_so(workers, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text("def work(): pass")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ResourceError, match="A worker lacks"):
        list(workers.run([importlib.import_module("only_here").work]))
    task = PartitionTask(print, tmp_path / "unshared" / "0.parquet")
    with pytest.raises(ResourceError, match=r"cannot see .*unshared"):
        list(workers.run([partial(task, Resources())]))


@pytest.mark.slow
def test_the_command_starts_a_cluster_for_the_flow(study, expected, tmp_path):
    command = [sys.executable, "-m", "mortalitylab", "run", study, "--workers", "2", "--out", "out"]
    settings = os.environ | {"PREFECT_HOME": str(tmp_path / "prefect"), "PREFECT_API_URL": ""}
    done = subprocess.run(command, cwd=tmp_path, env=settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    table = pl.read_parquet(tmp_path / "out/runs/1/table.parquet")
    assert table["q"].equals(expected.life_table["q"])
    # The intervals come from matrix algebra, whose last digits can differ between processes.
    ours = table[expected.life_table.columns]
    assert_frame_equal(ours, expected.life_table, rel_tol=1e-12, abs_tol=0)


@pytest.mark.slow
def test_the_flow_uses_the_cluster_of_its_task_runner(study, expected, workers, tmp_path):
    from mortalitylab.pipelines.flows import study_flow
    from prefect.testing.utilities import prefect_test_harness
    from prefect_dask import DaskTaskRunner

    def tasks_done():
        return sum(
            workers.client.run(lambda dask_worker: dask_worker.state.executed_count).values()
        )

    before, runner = tasks_done(), DaskTaskRunner(address=workers.client.scheduler.address)
    with prefect_test_harness(server_startup_timeout=180):
        results = study_flow.with_options(task_runner=runner)(study, tmp_path)
    assert tasks_done() > before
    assert_same(results, expected)


@pytest.mark.slow
def test_an_address_with_no_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(clusters, "CONNECT_SECONDS", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with (
            pytest.raises(ResourceError, match="No Dask scheduler answers"),
            clusters.dask_workers(address, None),
        ):
            pass


def test_a_cluster_that_cannot_be_had_is_refused(monkeypatch):
    with pytest.raises(InputError, match="not both"):
        clusters.check_choice("an address", 2)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"mortalitylab\[dask\]"):
        clusters.check_choice(None, 2)
