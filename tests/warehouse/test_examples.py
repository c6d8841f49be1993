"""The example queries, on a study that has something for each."""

import polars as pl
import pytest
from support import ROOT, run

import mortalitylab as ml

QUERIES = sorted(ROOT.glob("sql/examples/*.sql"))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    census = pl.read_csv(ROOT / "data/term/census.csv")
    pl.concat([census, census.head(1)]).write_csv(folder / "census.csv")  # one id twice
    study = {
        "data": {"path": "census.csv"},
        "study": {"end": "2024-12-31", "by": "sex", "factors": "product", "policy_years": True},
        "expected": [{"name": "sult", "table": "sult"}],
        "valuation": {"policies": ROOT / "data/olmsted/policies.csv", "interest": 0.05},
    }
    with pytest.raises(ml.ValidationFailedError):
        run(folder, **study, validation={"min_events": 1e6})
    return run(folder, **study)


@pytest.mark.parametrize("path", QUERIES, ids=lambda path: path.stem)
def test_an_example_gives_rows(results, path):
    rows = results.sql(path.read_text())
    assert rows.height > 0
    assert rows.drop("moved", strict=False).null_count().sum_horizontal().item() == 0


def test_ae_by_amount_in_sql_is_the_studys_own(results):
    ours = results.sql((ROOT / "sql/examples/05_ae_by_amount.sql").read_text())
    stored = results.actual_to_expected.filter(factor_name="product").sort("sex", "factor_level")
    assert ours["ae", "ae_low", "ae_high"].to_numpy() == pytest.approx(
        stored["ae_amount", "ae_amount_low", "ae_amount_high"].to_numpy(), rel=1e-3
    )
