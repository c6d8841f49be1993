import duckdb
import numpy as np
import polars as pl
import pytest
from scipy import stats
from support import gompertz_cells, run
from typer.testing import CliRunner

import mortalitylab as ml
from mortalitylab.cli.main import app


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("macros")
    pl.concat([gompertz_cells(sex="F"), gompertz_cells(2, sex="M")]).write_csv(folder / "cells.csv")
    return run(folder, data={"path": "cells.csv"}, study={"by": "sex"})


@pytest.fixture
def client(results):
    with duckdb.connect(results.folder / "warehouse.duckdb", read_only=True) as connection:
        yield lambda sql: connection.sql(sql).fetchall()[0]


@pytest.mark.parametrize("interest", [0.05, 0, -0.01])
@pytest.mark.parametrize("term", [None, 10, 70])
def test_life_factors_equal_the_librarys(results, client, interest, term):
    life = ml.read_table(results.folder, group={"sex": "M"}).life(60)
    call = f"life_factors({interest}{f', term := {term}' if term else ''})"
    paid = [ml.annuity(life, term), ml.insurance(life, term), ml.pure_endowment(life, term or 99)]
    assert client(f"FROM {call} WHERE sex = 'M' AND age = 60")[2:] == pytest.approx(
        [each.value(interest) for each in paid]
    )


@pytest.mark.parametrize("years", [0, 10, 2.25, 90])
def test_survival_equals_the_librarys(results, client, years):
    life = ml.read_table(results.folder, group={"sex": "F"}).life(70)
    found = client(f"FROM survival_probability({years}) WHERE sex = 'F' AND age = 70")
    assert found[2] == pytest.approx(life.survival(years))


@pytest.mark.parametrize("events", [0, 0.01, 1, 5, 49, 50, 1000])
def test_ae_has_the_exact_interval(client, events):
    exact = np.nan_to_num([events, *stats.gamma.ppf([0.025, 0.975], [events, events + 1])]) / 80
    assert client(f"SELECT unnest(ae({events}, 80))") == pytest.approx(exact, rel=1e-8)
    # Equal amounts of 1000 tell as much as counts do.
    by_amount = client(f"SELECT unnest(ae({events}e3, 80e3, variance := 80e6))")
    assert by_amount == pytest.approx(exact, rel=1e-8)


def test_age_bands_and_a_rate_in_per_cent(client):
    assert client("SELECT age_band(64, 5), age_band(65.5, 10)") == ("60-64", "60-69")
    with pytest.raises(duckdb.Error, match="a rate such as"):
        client("FROM life_factors(5)")


def test_a_query_comes_from_an_argument_a_file_or_standard_input(results, tmp_path):
    def sql(*arguments, input=""):
        return CliRunner().invoke(app, ["sql", str(results.folder), *arguments], input=input).stdout

    text = "SELECT count(*) FROM life_table; -- two tables"
    (tmp_path / "query.sql").write_text(text)
    answers = {
        sql(text),
        sql("-f", str(tmp_path / "query.sql")),
        sql("-", input=text),
        sql(input=text),
    }
    assert [answer.split()[-1] for answer in answers] == ["142"]
    assert "The graduated table" in sql()
