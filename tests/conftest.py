import gc
import os

import pytest
from hypothesis import settings

# The tests run side by side, and idle BLAS threads would spin against them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("DO_NOT_TRACK", "1")
gc.set_threshold(100_000)  # as the command does

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="module")
def prefect_server(tmp_path_factory):
    """A client of a Prefect server on loopback, which flows and commands use too."""
    from mortalitylab.pipelines.servers import temporary_server
    from mortalitylab.pipelines.settings import study_settings
    from prefect.client.orchestration import get_client
    from prefect.settings import temporary_settings

    home = tmp_path_factory.getbasetemp() / "prefect"
    database = f"sqlite+aiosqlite:///{home}/prefect.db"
    home.mkdir(exist_ok=True)
    ours = {
        "home": home,
        "server.database.connection_url": database,
        "server.ephemeral.enabled": True,
    }
    with (
        study_settings(quiet=False),
        temporary_settings(ours),
        temporary_server() as server,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setenv("PREFECT_HOME", str(home))
        patch.setenv("PREFECT_API_URL", f"{server.address}/api")
        server.wait()
        with get_client(sync_client=True) as client:
            yield client
