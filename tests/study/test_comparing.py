import json

import numpy as np
import pytest
from support import gompertz_cells, run
from typer.testing import CliRunner

from mortalitylab.cli.main import app
from mortalitylab.study.history.diff import compare

POLICIES = "id,benefit_type,amount,issue_age,years_in_force\n"


def annuity(results, age, interest):
    alive = results.life_table["l"].to_numpy()[age - 50 :]
    return alive @ (1 + interest) ** -np.arange(alive.size) / alive[0]


def run_with(folder, scale, interest, amount, age):
    gompertz_cells(scale).write_csv(folder / "cells.csv")
    (folder / "policies.csv").write_text(POLICIES + f"1,annuity,{amount},60,{age - 60}\n")
    (folder / "members.csv").write_text(f"id,status,age,pension\n1,pensioner,{age},{amount}\n")
    (folder / "curve.csv").write_text(f"term,spot\n1,{interest}\n")
    return run(
        folder,
        data={"path": "cells.csv"},
        valuation={"policies": "policies.csv", "interest": interest},
        pension={
            "members": "members.csv",
            "interest": "curve.csv",
            "accrual": 0.01,
            "retirement_age": 65,
        },
    )


def test_a_change_is_split_into_business_mortality_and_assumptions(tmp_path):
    old, new = run_with(tmp_path, 1, 0.05, 100, 70), run_with(tmp_path, 1.08, 0.04, 130, 71)
    for name in ("policies.csv", "members.csv", "curve.csv"):
        (tmp_path / name).unlink()  # each run has its own copies
    found = compare(new.folder, ())
    steps = [
        100 * annuity(old, 70, 0.05),
        130 * annuity(old, 71, 0.05),
        130 * annuity(new, 71, 0.05),
        130 * annuity(new, 71, 0.04),
    ]
    assert [row.pop("measure") for row in found.values] == ["net_reserve", "liability"]
    for row in found.values:
        assert list(row.values()) == pytest.approx([steps[0], *np.diff(steps), steps[-1]])
    assert found.study == [{"key": "valuation.interest", "before": "0.05", "after": "0.04"}]
    assert {row["change"] for row in found.files} == {"changed"}
    assert found.rates[0]["change_percent"] == pytest.approx(8, abs=0.1)

    def command(*arguments):
        return CliRunner().invoke(app, [arguments[0], str(new.folder), *arguments[1:]])

    assert "valuation.interest" in command("diff").stdout
    backwards = json.loads(command("diff", "2", "1", "--format", "json").stdout)
    assert backwards["values"][0]["after"] == pytest.approx(steps[0])
    assert command("diff", "1", "9").exit_code == 2
    assert [row["run_id"] for row in json.loads(command("runs", "--format", "json").stdout)] == [
        1,
        2,
    ]
    (new.folder / "runs/1/run.json").write_text("{")
    assert "run.json is missing or damaged" in command("diff").stderr
    (new.folder / "runs/1/valuation.parquet").write_text("PAR1")
    refused = command("diff")
    assert (refused.exit_code, "valuation.parquet is missing or" in refused.stderr) == (2, True)
    assert command("prune", "--keep", "1").stdout == "Runs removed: 1\n"


def test_business_that_the_earlier_table_cannot_value_is_new_business(tmp_path):
    for number, (table, rows) in enumerate(
        [
            ("61,1\n", "a,whole_life,100,61,0\n"),
            ("60,0\n61,1\n", "a,whole_life,100,61,0\nb,annuity,7,60,0\n"),
        ]
    ):
        gompertz_cells().write_csv(tmp_path / "cells.csv")
        (tmp_path / "table.csv").write_text("age,q\n" + table)
        (tmp_path / "policies.csv").write_text(POLICIES + rows.replace("60,0", f"60,{number}"))
        valuation = {"policies": "policies.csv", "interest": 0, "table": "table.csv"}
        results = run(tmp_path, data={"path": "cells.csv"}, valuation=valuation)
    found = compare(results.folder, ())
    assert (found.values[0]["business"], found.values[0]["mortality"]) == pytest.approx((7, 0))
    assert "cannot value" in found.warnings[0]
