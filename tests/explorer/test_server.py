import io
import json
import math
import shutil
import tarfile

import httpx
import polars as pl
import psutil
import pytest
from exploring import HOSTILE, publish, serving
from support import ROOT, command

from mortalitylab.explorer import server


def get(address, path, headers=None, **parameters):
    url = httpx.URL(address).copy_with(path=path).copy_merge_params(parameters)
    return httpx.get(url, headers=headers, trust_env=False, timeout=60)


def view(address, **state):
    answer = get(address, "/view", state=json.dumps(state)).json()
    assert "error" not in answer, answer["error"]
    return pl.DataFrame(answer["rows"], answer["columns"], orient="row", infer_schema_length=None)


def refusal(address, sql):
    answer = get(address, "/view", state=json.dumps({"tab": "sql", "sql": sql}))
    assert answer.status_code == 400
    return answer.json()["error"]


@pytest.mark.parametrize("path", ["/", "/script.js", "/style.css", "/outline", "/latest", "/view"])
def test_every_request_needs_the_token_and_our_host(address, path):
    assert address.startswith("http://127.0.0.1:")
    assert get(address, path).status_code == 200
    assert get(address, path, token="é").status_code == 403
    assert get(address.partition("?")[0], path).status_code == 403
    assert get(address, path, headers={"Host": "elsewhere.example"}).status_code == 403


@pytest.mark.parametrize("weight", ["count", "amount"])
def test_a_slice_has_the_reports_numbers(results, address, weight):
    state = {"basis": "standard", "weight": weight, "bands": {"age": 5}}
    ours = view(address, across="age", filters=[{"name": "sex", "level": "M"}], **state)
    report = results.actual_to_expected.filter(sex="M", factor_name="age")
    suffix = "_amount" * (weight == "amount")
    assert ours["age"].to_list() == report["factor_level"].to_list()
    for name, theirs in {"ae": "ae", "actual": "events", "credibility": "credibility"}.items():
        assert ours[name].to_list() == pytest.approx(report[theirs + suffix].to_list())
    for end in ("low", "high"):
        assert ours[f"ae_{end}"].to_list() == pytest.approx(report[f"ae{suffix}_{end}"].to_list())


@pytest.mark.parametrize("level", [HOSTILE, None])
def test_the_policies_of_a_cell_add_up_to_it(address, level):
    filters = [{"name": "product", "level": level}, {"name": "age", "low": 70, "high": 74}]
    cell, policies = (
        view(address, basis="standard", filters=filters, policies=each) for each in (False, True)
    )
    assert policies.height > 100
    for name in ("exposure", "actual", "expected"):
        assert policies[name].sum() == pytest.approx(cell[name].item())


def test_tables_are_set_side_by_side_across_runs(results, address):
    group = [{"name": "sex", "level": "M"}]
    rows = view(address, tab="tables", group=group, curves=["Crude"], ratio=["Graduated", "Run 1"])
    at_70 = rows.filter(age=70).row(0, named=True)
    first, second = results.sql(
        "SELECT q FROM history.life_table WHERE sex = 'M' AND age = 70 ORDER BY run_id"
    )["q"]
    assert at_70["ratio"] == pytest.approx(second / first)
    assert at_70["Crude"] == pytest.approx(results.crude_rates.filter(sex="M", age=70)["q"].item())


def test_select_rates_are_drawn_over_the_experience_of_their_own_policy_year(tmp_path):
    scope = {"end": "2024-12-31", "policy_years": True}
    model = {"method": "model", "terms": ["policy_year"], "select_years": 2}
    results = publish(tmp_path, study=scope, graduation=model, valuation=None)
    with serving(results.folder / "warehouse.duckdb") as address:
        for year, observed in ((2, pl.col("policy_year") == 2), (None, pl.col("policy_year") > 2)):
            row = view(address, tab="tables", policy_year=year).filter(age=75).row(0, named=True)
            rate = results.life_table.filter(pl.col("policy_year").eq_missing(year), age=75)
            cells = results.exposure.filter(observed, age=75)
            assert row["Graduated"] == pytest.approx(rate["q"].item())
            crude = 1 - math.exp(-cells["events"].sum() / cells["central_exposure"].sum())
            assert row["Crude"] == pytest.approx(crude)


def test_values_are_the_warehouses(results, address):
    totals = view(address, tab="values", what="Policy totals")
    *parts, total = totals["net_reserve"]
    assert [sum(parts), total] == pytest.approx([results.valuation["net_reserve"].sum()] * 2)
    flows = view(address, tab="values", what="Policy cash flows")
    assert flows["benefits"].sum() == pytest.approx(results.valuation_cashflows["benefits"].sum())
    movement = view(address, tab="values", what="Movement")
    assert movement["amount"].to_list() == results.movement["amount"].to_list()


def test_the_console_reaches_no_file_and_changes_nothing(results, address, tmp_path):
    (tmp_path / "secret.csv").write_text("a\n1\n")
    for sql in (
        f"FROM '{tmp_path}/secret.csv'",
        f"FROM glob('{tmp_path}/*')",
        f"COPY exposure TO '{tmp_path}/out.csv'",
        f"EXPLAIN ANALYZE COPY exposure TO '{tmp_path}/out.csv'",
        f"ATTACH '{tmp_path}/new.duckdb'",
        "LOAD httpfs",
        "SET enable_external_access = true",
        "DROP VIEW exposure",
        "SELECT 1; SELECT 2",
    ):
        assert refusal(address, sql)
    assert [file.name for file in tmp_path.iterdir()] == ["secret.csv"]


def test_the_console_has_limits_on_time_and_rows(address, monkeypatch):
    state = json.dumps({"tab": "sql", "sql": "FROM range(1000000000)"})
    answer = get(address, "/view", state=state).json()
    assert (len(answer["rows"]), answer["is_cut"]) == (server.ROWS_SHOWN, True)
    assert "Narrow it" in get(address, "/view", state=state, format="csv").json()["error"]
    monkeypatch.setattr(server, "SECONDS", 0.2)
    assert "stopped after" in refusal(address, "SELECT max(hash(range)) FROM range(1e15::BIGINT)")


def test_a_view_downloads_with_text_kept_as_text(address):
    state = json.dumps({"tab": "sql", "sql": "SELECT '=1+1' AS label, 0.1::DOUBLE AS q"})
    assert get(address, "/view", state=state, format="csv").text == "label,q\n'=1+1,0.1\n"
    workbook = get(address, "/view", state=state, format="xlsx").content
    assert pl.read_excel(io.BytesIO(workbook)).rows() == [("=1+1", 0.1)]


@pytest.mark.parametrize("state", ["[", '{"across": "sex\\"; --"}', '{"bands": {"age": 0}}'])
def test_a_bad_address_gets_a_message(address, state):
    assert get(address, "/view", state=state).json()["error"]


def test_a_run_publishes_beside_it_and_is_noticed(results, tmp_path):
    folder = shutil.copytree(results.folder.parents[1], tmp_path / "copy")
    warehouse = folder / "results/test/warehouse.duckdb"
    with serving(warehouse) as address:
        assert get(address, "/latest").json() == {"run_id": 2}
        assert str(warehouse) not in [file.path for file in psutil.Process().open_files()]
        publish(folder, valuation=None)
        assert get(address, "/latest").json() == {"run_id": 3}


def test_the_first_releases_warehouse_opens(tmp_path):
    with tarfile.open(ROOT / "tests/promises/released/0.1.0.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    warehouses = list(tmp_path.rglob("warehouse.duckdb"))
    assert warehouses
    for warehouse in warehouses:
        with serving(warehouse) as address:
            assert not get(address, "/outline").json()["has_policies"]
            assert view(address, across="age")["actual"].sum() > 0
            assert view(address, tab="tables").height


def test_a_shared_file_shows_one_study_at_a_time(results, tmp_path):
    scope = {"end": "2024-12-31", "decrement": "lapse"}
    lapses = publish(
        tmp_path, name="lapses", study=scope, expected=None, graduation=None, valuation=None
    )
    command("share", results.folder, lapses.folder, "-o", tmp_path / "all.duckdb")
    with serving(tmp_path / "all.duckdb") as address:
        assert view(address)["actual"].item() == results.exposure["events"].sum()
        assert view(address, tab="values", what="Movement").height == results.movement.height
        outline = get(address, "/outline", study="lapses").json()
        assert (outline["labels"], outline["bases"], outline["has_policies"]) == ([], [], False)
        crude = view(address, study="lapses", tab="tables")["Crude"].head(5).to_list()
        assert crude == pytest.approx(lapses.crude_rates["q"].head(5).to_list())


def test_the_command_refuses_a_folder_with_no_results(tmp_path):
    refused = command("explore", tmp_path, "--no-browser")
    assert (refused.exit_code, "no warehouse" in refused.stderr) == (2, True)
