"""The real flow, against a Prefect server that the tests start on loopback."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

import pytest
from mortalitylab.pipelines import flows
from polars.testing import assert_frame_equal
from prefect.client.schemas.filters import FlowRunFilter, LogFilter
from support import ROOT, eventually, gompertz_cells, write_study

import mortalitylab as ml
from mortalitylab.study import runner
from mortalitylab.study.steps import ingest

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::mortalitylab.MortalityLabWarning"),
]


def test_the_flow_gives_the_direct_results_with_tasks_logs_and_a_summary(tmp_path, prefect_server):
    study = ROOT / "data/olmsted/study.toml"
    state = flows.study_flow(study, tmp_path / "flow", return_state=True)
    results, direct = state.result(), ml.run_study(study, out=tmp_path / "direct")
    for name in ("exposure", "survival", "fits", "life_table", "valuation", "pension_liability"):
        assert_frame_equal(getattr(results, name), getattr(direct, name), check_exact=True)

    ours = {"any_": [state.state_details.flow_run_id]}

    def steps():
        tasks = prefect_server.read_task_runs(flow_run_filter=FlowRunFilter(id=ours))
        return {task.name.split("-")[0] for task in tasks if task.state.is_completed()}

    def logged():
        return [log.message for log in prefect_server.read_logs(LogFilter(flow_run_id=ours))]

    wanted = {
        "preflight",
        "ingest",
        "exposure",
        "estimate",
        "graduate",
        "guard",
        "validate",
        "value",
        "publish",
    }
    assert eventually(lambda: steps() == wanted)
    assert eventually(lambda: "Reading lives.csv" in logged())
    artifacts = prefect_server.read_artifacts(flow_run_filter=FlowRunFilter(id=ours))
    held = {artifact.key: artifact for artifact in artifacts}
    assert "7,871 kept" in held["flow"].data
    assert held["flow-checks"].type == "table"
    assert "min_events" in held["flow-checks"].data


def test_a_second_run_shows_the_data_as_cached_and_has_a_table_of_ae(tmp_path, prefect_server):
    gompertz_cells().write_csv(tmp_path / "cells.csv")
    sections = {"data": {"path": "cells.csv"}, "expected": [{"name": "standard", "table": "sult"}]}
    ml.run_study(write_study(tmp_path, **sections))
    study = write_study(tmp_path, graduation={"method": "gompertz"}, **sections)
    state = flows.study_flow(study, return_state=True)
    ours = FlowRunFilter(id={"any_": [state.state_details.flow_run_id]})

    def cached():
        tasks = prefect_server.read_task_runs(flow_run_filter=ours)
        return {task.name.split("-")[0] for task in tasks if task.state.name == "Cached"}

    assert eventually(lambda: cached() == {"ingest", "exposure"})
    artifacts = {each.key: each for each in prefect_server.read_artifacts(flow_run_filter=ours)}
    assert "expected_events" in artifacts["test-ae"].data


@pytest.mark.parametrize(("fault", "calls"), [(TimeoutError, 2), (ml.InputError, 1)])
def test_only_a_fault_that_may_pass_is_retried(tmp_path, prefect_server, monkeypatch, fault, calls):
    attempts, read = [], ingest.read_records

    def failing_once(*arguments, **options):
        attempts.append(read(*arguments, **options))
        if len(attempts) == 1:
            raise fault("the share went away")
        return attempts[-1]

    monkeypatch.setattr(ingest, "read_records", failing_once)
    monkeypatch.setattr(flows, "RETRY_DELAYS", [0.01])
    gompertz_cells().write_csv(tmp_path / "cells.csv")
    state = flows.study_flow(write_study(tmp_path, data={"path": "cells.csv"}), return_state=True)
    assert (len(attempts), state.is_completed()) == (calls, calls == 2)


def test_a_failed_gate_fails_the_flow_and_the_command_with_the_reason(tmp_path, prefect_server):
    gompertz_cells(exposure=10).write_csv(tmp_path / "cells.csv")
    study = write_study(tmp_path, data={"path": "cells.csv"})
    done = subprocess.run(
        [sys.executable, "-m", "mortalitylab", "run", study], capture_output=True, text=True
    )
    assert done.returncode == 3
    assert "min_events" in done.stderr
    assert "Traceback" not in done.stderr
    assert any("min_events" in (run.state.message or "") for run in prefect_server.read_flow_runs())


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), RuntimeError("Query interrupted")])
def test_ctrl_c_cancels_the_flow_run(tmp_path, prefect_server, monkeypatch, fault):
    def interrupted(*_, **__):
        raise fault

    gompertz_cells().write_csv(tmp_path / "cells.csv")
    monkeypatch.setattr(ingest, "read_records", interrupted)
    state = flows.study_flow(write_study(tmp_path, data={"path": "cells.csv"}), return_state=True)
    assert prefect_server.read_flow_run(state.state_details.flow_run_id).state.is_cancelled()


def test_studies_in_threads_keep_their_own_logs(tmp_path, prefect_server, monkeypatch):
    together, real = threading.Barrier(2, timeout=120), runner.ingest

    def in_step(*arguments):
        together.wait()
        found = real(*arguments)
        together.wait()
        return found

    monkeypatch.setattr(runner, "ingest", in_step)
    futures = {}
    with ThreadPoolExecutor() as pool:
        for name in ("a.csv", "b.csv"):
            (folder := tmp_path / name).mkdir()
            gompertz_cells().write_csv(folder / name)
            study = write_study(folder, data={"path": name})
            futures[name] = pool.submit(
                copy_context().run, flows.study_flow, study, return_state=True
            )

    def logged(state):
        ours = LogFilter(flow_run_id={"any_": [state.state_details.flow_run_id]})
        return [log.message for log in prefect_server.read_logs(ours)]

    for name, future in futures.items():
        assert eventually(lambda state=future.result(): "Publishing" in logged(state))  # noqa: B008
        lines = [line for line in logged(future.result()) if line.startswith("Reading")]
        assert lines == [f"Reading {name}"]
