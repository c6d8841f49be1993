import pytest
from exploring import publish, serving


@pytest.fixture(scope="session")
def results(tmp_path_factory):
    """A study with two valuation dates, and a factor that has blanks and a hostile level."""
    folder = tmp_path_factory.mktemp("explored")
    publish(folder, graduation={"method": "weibull"})
    return publish(folder, "2025-01-01")


@pytest.fixture(scope="module")
def address(results):
    with serving(results.folder / "warehouse.duckdb") as address:
        yield address
