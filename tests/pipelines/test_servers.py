import os
import socket
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import psutil
import pytest
from mortalitylab.pipelines.servers import full_server, temporary_server
from mortalitylab.pipelines.settings import study_settings
from prefect import get_client
from prefect.settings import temporary_settings
from support import eventually, gompertz_cells, write_study

from mortalitylab import InputError, ResourceError


def test_a_port_in_use_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f"Port {port}"), full_server(port):
            pass


def test_a_profile_that_forbids_a_temporary_server_is_obeyed():
    forbidden = temporary_settings({"server.ephemeral.enabled": False})
    with forbidden, pytest.raises(InputError, match="--direct"), temporary_server():
        pass


@pytest.mark.parametrize(
    ("status", "body", "words"),
    [(401, b"{}", "refused the run"), (200, b'"2.0.0"', "another release")],
)
def test_a_server_that_will_not_serve_us_gets_a_message(status, body, words):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        with (
            temporary_settings({"api.url": f"http://127.0.0.1:{server.server_port}/api"}),
            pytest.raises(ResourceError, match=words),
            study_settings(quiet=False),
            get_client(sync_client=True) as client,
        ):
            client.raise_for_api_version_mismatch()


@pytest.mark.slow
def test_a_server_that_cannot_start_says_why(tmp_path):
    nowhere = {"server.database.connection_url": f"sqlite+aiosqlite:///{tmp_path}/absent/p.db"}
    with (
        temporary_settings({"home": tmp_path, **nowhere}),
        pytest.raises(ResourceError, match="unable to open database"),
        full_server(None),
    ):
        pass


@pytest.mark.slow
def test_a_temporary_server_keeps_the_whole_run_and_never_outlives_its_command(tmp_path):
    gompertz_cells().write_csv(tmp_path / "cells.csv")
    study = write_study(tmp_path, data={"path": "cells.csv"})
    environment = {key: value for key, value in os.environ.items() if "PREFECT" not in key}
    environment["PREFECT_HOME"] = str(tmp_path)
    command = [sys.executable, "-m", "mortalitylab", "run", study]
    # A company's proxy, which could not reach the server. This one is never answered.
    proxy = socket.create_server(("127.0.0.1", 0))
    environment = {key: value for key, value in environment.items() if "proxy" not in key.lower()}
    environment["HTTP_PROXY"] = f"http://127.0.0.1:{proxy.getsockname()[1]}"

    with proxy:
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert "--direct skips this wait" in done.stderr
    with closing(sqlite3.connect(tmp_path / "prefect.db")) as database:
        tasks = database.execute("SELECT name, state_name FROM task_run").fetchall()
        logs = database.execute("SELECT message FROM log").fetchall()
    assert {state for _, state in tasks} == {"Completed"}
    assert any(name.startswith("publish") for name, _ in tasks)
    assert ("Publishing",) in logs

    with psutil.Popen(command, env=environment) as killed:
        [server] = eventually(killed.children)
        assert eventually(server.net_connections)
        killed.kill()
    assert eventually(lambda: not server.is_running() or server.status() == "zombie", 120)
