import duckdb
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import command, run

import mortalitylab as ml
from mortalitylab.outputs.sharing.pooling import lives_in, pooled_keys, with_claims_pooled

AMOUNT = 7_654_321.0  # of the one director
FIRST = pl.int_range(pl.len()) == 0
CENSUS = (
    ml.simulate_census(4000, seed=5)
    .sort(pl.col("status") != "death", pl.col("exit_date"), descending=[False, True])
    .with_columns(
        id=pl.format("secret-{}", "id"),
        product=pl.when(FIRST).then(pl.lit("director")).otherwise("product"),
        amount=pl.when(FIRST).then(AMOUNT).otherwise("amount"),
    )
)


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    data = {"path": (path := tmp_path_factory.mktemp("data")) / "census.parquet"}
    CENSUS.write_parquet(data["path"])
    kind = pl.when(FIRST).then(pl.lit("annuity")).otherwise(pl.lit("whole_life"))
    CENSUS.head(60).select(
        "id", "sex", "birth_date", "issue_date", "amount", benefit_type=kind
    ).write_csv(path / "policies.csv")
    deaths = run(
        tmp_path_factory.mktemp("deaths"),
        "deaths",
        data=data,
        study={"end": "2024-12-31", "by": "sex", "factors": "product", "policy_years": True},
        expected=[{"name": "standard", "table": "sult"}],
        graduation={"method": "gompertz"},
        valuation={"policies": path / "policies.csv", "interest": 0.04, "date": "2025-01-01"},
    )
    scope = {"end": "2024-12-31", "decrement": "lapse"}
    return deaths, run(tmp_path_factory.mktemp("lapses"), "lapses", data=data, study=scope)


@pytest.fixture(scope="module")
def shared(studies, tmp_path_factory):
    path = tmp_path_factory.mktemp("shared") / "all.duckdb"
    assert command("share", *(each.folder for each in studies), "-o", path).exit_code == 0
    return path


def ask(path, sql):
    with duckdb.connect(path, read_only=True) as connection:
        return connection.sql(sql).pl()


def test_no_table_shows_a_person(shared):
    for (table,) in ask(shared, "SHOW TABLES").rows():
        rows = ask(shared, f"FROM {table}")
        assert rows.columns[0] == "study_name"
        assert not {"id", "life_id", "birth_date", "study"} & {*rows.columns}
        for secret in ("secret-", "director", str(AMOUNT)):
            assert secret not in rows.write_csv(), (table, secret)
    assert ask(shared, "SELECT min(policies) FROM valuation_totals").item() >= 5
    cells = ask(shared, "FROM exposure")
    assert cells.select(pl.max_horizontal("events", "central_exposure").min()).item() >= 5


def test_totals_are_each_studys_own(shared, studies):
    deaths, lapses = studies
    sums = pl.col("^(events|central_exposure|expected_events)(_amount)?$").sum()
    for results, name, table in ((deaths, "deaths", "experience"), (lapses, "lapses", "exposure")):
        ours = ask(shared, f"FROM {table} WHERE study_name = '{name}'").select(sums)
        assert ours.row(0) == pytest.approx(getattr(results, table).select(sums).row(0))
    ratio = "SELECT unnest(ae(sum(events), sum(expected_events))) FROM experience WHERE sex = 'M'"
    report = deaths.actual_to_expected.filter(sex="M", factor_name="all")["ae", "ae_low", "ae_high"]
    assert ask(shared, ratio).row(0) == pytest.approx(report.row(0))
    stored = (
        "SELECT ae, ae_low, ae_high FROM actual_to_expected WHERE sex = 'M' AND factor_name = 'all'"
    )
    assert ask(shared, stored).equals(report)
    reserve = ask(shared, "SELECT sum(net_reserve) FROM valuation_totals").item()
    assert reserve == pytest.approx(deaths.valuation["net_reserve"].sum())
    factors = "SELECT annuity_due FROM life_factors(0.04) WHERE sex = 'F' AND age = 65"
    assert ask(shared, factors).item() == pytest.approx(deaths.sql(factors).item())


def test_the_sql_command_reads_it(shared):
    answer = command("sql", shared, "SELECT decrement FROM runs ORDER BY 1", "--format", "csv")
    assert answer.stdout.split() == ["decrement", "death", "lapse"]


def test_what_cannot_be_shared_is_refused_and_nothing_is_lost(studies, tmp_path):
    folder = studies[0].folder
    before = (folder / "warehouse.duckdb").read_bytes()
    for arguments, words in (
        ([folder, folder, "-o", tmp_path / "a.duckdb"], "Two of the studies"),
        ([folder, "-o", tmp_path / "a.csv"], "must end in .duckdb"),
        ([folder, "-o", folder / "warehouse.duckdb"], "is not a file from share"),
    ):
        refused = command("share", *arguments)
        assert (refused.exit_code, words in refused.stderr) == (2, True)
    assert (folder / "warehouse.duckdb").read_bytes() == before
    assert not list(tmp_path.iterdir())


@settings(max_examples=25)
@given(st.lists(st.tuples(st.sampled_from(["a", "b", None]), st.integers(60, 63)), min_size=5))
def test_every_pool_has_five_lives(lives):
    """Each of these lives is observed for one year."""
    cells = pl.DataFrame(lives, {"label_0": pl.String, "age": pl.Int32}, orient="row")
    cells = cells.with_columns(year=2020, policy_year=None, events=0.0, central_exposure=1.0)
    pooled = pooled_keys(cells, ["label_0", "age"], lives_in)
    assert pooled.height == len(lives)
    assert pooled.group_by("label_0", "age").len()["len"].min() >= 5
    assert (pooled["age"] == cells["age"]).all()  # where it is not pooled


def test_the_amounts_of_single_claims_are_shared_out():
    cells = pl.DataFrame(
        {
            "events": [1.0, 1, 2, 3, 0],
            "events_amount": [900.0, 50, 250, 77, 0],
            "central_exposure": 10.0,
            "central_exposure_amount": [2000.0, 2000, 1000, 1000, 1000],
        }
    )
    found = with_claims_pooled(cells, [])["events_amount"]
    np.testing.assert_allclose(found, [400, 400, 400, 77, 0])
