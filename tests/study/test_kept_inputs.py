"""Whatever a run values is kept with it, so that it can be valued again."""

import shutil

import duckdb
import polars as pl
import pytest
from support import write_study

from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.portfolios.books import Setting
from mortalitylab.portfolios.policies import ValuationOptions, read_policy_book
from mortalitylab.study.config.study import read_study
from mortalitylab.study.history.provenance import keep_valuation_inputs

POLICIES = pl.DataFrame(
    {"id": ["a", "b"], "benefit_type": "whole_life", "issue_age": [40, 50], "sex": ["F", "M"]}
).with_columns(amount=1000.0, years_in_force=5)


@pytest.mark.parametrize(
    "keys",
    [
        {"policies": "pol/**/*.csv"},
        {"policies": "./p.csv", "decimal": "."},
        {"policies": "admin.duckdb", "query": "FROM every WHERE id <> 'c'"},
    ],
)
def test_the_copies_give_the_same_rows_once_the_originals_have_gone(tmp_path, keys):
    folder, run = tmp_path / "study", tmp_path / "run"
    for (sex,), rows in POLICIES.partition_by("sex", as_dict=True, include_key=False).items():
        (folder / f"pol/2024/sex={sex}").mkdir(parents=True)
        rows.write_csv(folder / f"pol/2024/sex={sex}/p.csv")
    POLICIES.write_csv(folder / "p.csv")
    with duckdb.connect(folder / "admin.duckdb") as database:
        database.execute(
            "CREATE TABLE every AS FROM read_csv(?) UNION ALL BY NAME SELECT 'c' AS id",
            [str(folder / "p.csv")],
        )

    def rows_of(options, sources):
        book = read_policy_book(options, Setting(sources, ("sex",), 0, str))
        return book.in_force.rows["id", "label_0", "amount"].sort("id").rows()

    keys = keys | {"interest": 0.05, "table": {"F": "sult", "M": "ilt"}}
    study = read_study(write_study(folder, data={"path": "unread.csv"}, valuation=keys))
    rows_of(study.valuation, sources := Sources(folder))
    kept = keep_valuation_inputs(study, sources, run)["valuation"]
    shutil.rmtree(folder)
    assert rows_of(ValuationOptions(**kept), Sources(run)) == [("a", "F", 1000), ("b", "M", 1000)]
