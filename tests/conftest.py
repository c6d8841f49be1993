import gc
import os
import shutil
from contextlib import ExitStack
from contextvars import copy_context

import pytest
from hypothesis import settings

# The tests run side by side, and idle BLAS threads would spin against them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("DO_NOT_TRACK", "1")
gc.set_threshold(100_000)  # as the command does

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def prefect_api(tmp_path_factory):
    """The settings of one Prefect server on loopback, which every test that needs one shares."""
    from mortalitylab.pipelines.servers import temporary_server
    from mortalitylab.pipelines.settings import study_settings
    from prefect.settings import temporary_settings

    home = tmp_path_factory.mktemp("prefect")
    database = f"sqlite+aiosqlite:///{home}/prefect.db"
    ours = {
        "home": home,
        "server.database.connection_url": database,
        "server.ephemeral.enabled": True,
    }
    # In a context of its own, so that tests that start their own server do not see this one.
    context, stack = copy_context(), ExitStack()
    for chosen in (study_settings(quiet=False), temporary_settings(ours)):
        context.run(stack.enter_context, chosen)
    server = context.run(stack.enter_context, temporary_server())
    context.run(server.wait)
    yield ours | {"api.url": f"{server.address}/api"}
    context.run(stack.close)


@pytest.fixture(scope="module")
def prefect_server(prefect_api):
    """A client of that server, which this module's flows and commands use too."""
    from prefect.client.orchestration import get_client
    from prefect.settings import temporary_settings

    with temporary_settings(prefect_api), pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREFECT_HOME", str(prefect_api["home"]))
        patch.setenv("PREFECT_API_URL", prefect_api["api.url"])
        with get_client(sync_client=True) as client:
            yield client


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium")):
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("Chromium is not on the path; on Debian, apt-get install chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)
