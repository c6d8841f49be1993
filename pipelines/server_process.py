"""A Prefect server on loopback, as a program: `server_process temporary|full PORT...`.

It takes the first free port and prints it before it loads anything, and it stops when its
standard input closes, so that it never outlives the command that started it.
"""

import gc
import os
import socket
import sys
import threading
from contextlib import suppress

LOOPBACK = "127.0.0.1"
NO_FREE_PORT = 3


def _listen(ports: list[int]) -> socket.socket:
    for port in ports:
        with suppress(OSError):
            listener = socket.create_server((LOOPBACK, port))
            # asyncio would not set this here, and each reply would wait for a delayed ACK.
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return listener
    sys.exit(NO_FREE_PORT)


def _serve(temporary: bool, ports: list[int]) -> None:
    listener = _listen(ports)
    port = listener.getsockname()[1]
    print(port, flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # nobody reads the pipe after that line
    os.environ["PREFECT_API_URL"] = f"http://{LOOPBACK}:{port}/api"  # where the UI looks

    gc.disable()  # nearly all that is made while loading lasts
    import filelock
    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            # Two servers that migrated one database at once would break each other.
            with filelock.FileLock(get_current_settings().home / "mortalitylab.lock"):
                await super().startup(sockets)

    app = create_app(ephemeral=temporary)
    gc.freeze()
    gc.enable()
    server = Server(uvicorn.Config(app, log_level="error", lifespan="on"))

    def stop_when_left() -> None:
        os.read(sys.stdin.fileno(), 1)
        server.should_exit = True

    threading.Thread(target=stop_when_left, daemon=True).start()
    server.run([listener])
    os._exit(0)  # its database is written, and the command is waiting


if __name__ == "__main__":
    _serve(sys.argv[1] == "temporary", [int(port) for port in sys.argv[2:]])
