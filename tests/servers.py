"""PostgreSQL, an S3 mock and a webhook, each started on loopback for the tests or a benchmark."""

import json
import os
import shutil
import socket
import subprocess
import tempfile
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import quote

PASSWORD = "s3cr3t/p@ss"  # made up, with letters that a URL must encode
TOKEN = "made-up-t0ken"


def postgresql_programs():
    """The folder of the server's programs, which Debian keeps off the PATH."""
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=0
    )
    return Path(found).resolve().parent if found else None


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@dataclass
class PostgreSQL:
    port: int
    folder: Path  # which the server may write to

    def url(self, password=None):
        password = password or quote(PASSWORD, safe="")
        return f"postgresql://reader:{password}@127.0.0.1:{self.port}/postgres"

    @contextmanager
    def cursor(self):
        from adbc_driver_postgresql import dbapi

        with dbapi.connect(self.url(), autocommit=True) as connection, connection.cursor() as own:
            yield own

    def execute(self, *statements):
        with self.cursor() as cursor:
            for statement in statements:
                cursor.execute(statement)

    def load(self, table, frame):
        with self.cursor() as cursor:
            cursor.adbc_ingest(table, frame.to_arrow(), mode="replace")


@contextmanager
def postgresql():
    """A server of its own, in a folder that goes with it."""
    programs, port = postgresql_programs(), free_port()
    user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
    with tempfile.TemporaryDirectory() as name:
        folder, data = Path(name), f"{name}/data"
        (folder / "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            command = [programs / program, "-D", data, *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        run(
            "initdb", "-U", "reader", "--pwfile=password", "-A", "scram-sha-256", "-N", "-E", "UTF8"
        )
        options = f"-h 127.0.0.1 -p {port} -k '' -F -c timezone=UTC"
        run("pg_ctl", "-o", options, "-l", f"{name}/log", "-w", "start")
        try:
            yield PostgreSQL(port, folder)
        finally:
            run("pg_ctl", "-m", "immediate", "-w", "stop")


@contextmanager
def s3(patch):
    """A client of moto, with the bucket `data`. The environment leads nowhere else."""
    import boto3
    from moto.server import ThreadedMotoServer

    port = free_port()
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        patch.delenv(name)
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "made-up-id",
        "AWS_SECRET_ACCESS_KEY": "made-up-key",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    for name, value in settings.items():
        patch.setenv(name, value)
    server = ThreadedMotoServer("127.0.0.1", port, verbose=False)
    server.start()
    try:
        client = boto3.Session().client("s3")
        client.create_bucket(Bucket="data")
        yield client
    finally:
        server.stop()


@contextmanager
def webhook(status=200):
    """An Apprise URL, with a made-up token in it, and the list of messages that it has had."""
    messages = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"json://127.0.0.1:{server.server_port}/{TOKEN}", messages
        finally:
            server.shutdown()
