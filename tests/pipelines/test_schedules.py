import os
import signal
import socket
import subprocess
import sys

import duckdb
import httpx
import pytest
from mortalitylab.pipelines.schedules import check_schedule, was_missed
from support import eventually, gompertz_cells, run, write_study

from mortalitylab import InputError
from mortalitylab.warehouse.reading import query


@pytest.mark.parametrize(
    ("cron", "zone"), [("monthly", "UTC"), ("0 6 1 * *", "London"), ("0 6 31 2 *", "UTC")]
)
def test_a_bad_schedule_is_refused(cron, zone):
    with pytest.raises(InputError):
        check_schedule(cron, zone)


def test_a_run_that_fell_due_while_stopped_is_noticed(tmp_path):
    gompertz_cells().write_csv(tmp_path / "cells.csv")
    results = run(tmp_path, data={"path": "cells.csv"}).folder
    assert not was_missed(tmp_path, "0 6 1 1 *", "UTC")
    assert not was_missed(results, "0 6 29 2 *", "UTC")
    with duckdb.connect(results / "warehouse.duckdb") as warehouse:
        warehouse.execute("UPDATE history.runs SET started_at = '2020-01-01'")
    assert was_missed(results, "0 6 29 2 *", "UTC")


@pytest.mark.slow
def test_scheduled_runs_fire_reread_their_data_and_alert(tmp_path):
    def deliver(cells):
        cells.write_csv(tmp_path / "partial")
        (tmp_path / "partial").replace(tmp_path / "cells.csv")

    deliver(gompertz_cells())
    study, results = write_study(tmp_path, data={"path": "cells.csv"}), tmp_path / "results/test"
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    environment = {key: value for key, value in os.environ.items() if "PREFECT" not in key}
    environment |= {"PREFECT_HOME": str(tmp_path / "prefect"), "PREFECT_RUNNER_POLL_FREQUENCY": "2"}
    # Prefect takes a sixth field as seconds.
    options = ["--cron", "* * * * * */10", "--timezone", "Europe/London", "--port", str(port)]
    command = [sys.executable, "-m", "mortalitylab", "schedule", study, *options]

    def states():
        runs = httpx.post(f"http://127.0.0.1:{port}/api/flow_runs/filter", trust_env=False).json()
        return {run["state"]["name"]: run["state"]["message"] for run in runs}

    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as served:
        try:
            assert f"http://127.0.0.1:{port}" in served.stdout.readline()
            assert eventually(lambda: "Unchanged" in states(), 240)
            deliver(gompertz_cells(1.05))
            assert eventually((results / "runs/2").exists, 240)
            deliver(gompertz_cells(0.5))
            assert eventually(lambda: "Failed" in states(), 240)
            assert "max_change" in states()["Failed"]
        finally:
            served.send_signal(signal.SIGTERM)
            served.communicate(timeout=120)
    assert served.returncode == 0
    with pytest.raises(httpx.ConnectError):
        states()

    history = query(
        results,
        "SELECT status, sum(events) FROM runs JOIN history.exposure USING (run_id) "
        "GROUP BY run_id, status ORDER BY run_id LIMIT 3",
    )
    deaths = [gompertz_cells(scale)["deaths"].sum() for scale in (1, 1.05, 0.5)]
    assert history.rows() == list(zip(["published", "published", "failed"], deaths, strict=True))
