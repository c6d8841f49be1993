import polars as pl
from reports import Report
from support import run

from mortalitylab.outputs.report.privacy import pooled


def test_no_id_value_or_exact_age_is_in_the_report(tmp_path):
    lives = [f"LIFE{n},{60 + n % 9}.25,{70 + n % 20}.4321,death,100,x" for n in range(200)]
    lives += [
        "LIFE900,40.25,41.8765,death,100,Müller",  # alone at that age
        "LIFE901,60,SECRET,death,100,x",
    ]
    text = "\n".join(["id,entry_age,exit_age,status,amount,name", *lives, "Total HIDDEN"])
    (tmp_path / "lives.csv").write_bytes(text.encode("cp1252"))
    (tmp_path / "policies.csv").write_text(
        "id,benefit_type,amount,issue_age,years_in_force,term\nPOL0,endowment,77777,60,2,10\n"
        + "".join(f"POL{n},term,1000,60,{n},10\n" for n in range(1, 5))
        + "POL9,term,-55555,60,1,10\n"
    )
    results = run(
        tmp_path,
        data={"path": "lives.csv", "max_rejected": 1, "where": "id <> 'LIFE7'"},
        graduation={"method": "none"},
        valuation={"policies": "policies.csv", "interest": 0.05, "table": "sult"},
    )
    private = ("LIFE901", "SECRET", "Müller", "41.8765", "POL9", "55555", "HIDDEN")
    assert [each for each in private if each not in " ".join(results.warnings)] == []
    report = Report(results.report)
    own = f"{results.valuation.filter(id='POL0')['net_reserve'].item():,.0f}"
    words = report.text + str([chart["data"][0]["x"] for chart in report.charts])
    assert [each for each in (*private, "LIFE", "POL", ".4321", own) if each in words] == []
    assert "Nobody was observed from about 41" in report.text
    assert ["policies.csv", "1"] in [row[::2] for row in report.rows("data")]


def test_rare_kinds_are_pooled_until_they_hold_three_records():
    def kinds(**counts):
        rows = pl.DataFrame({"kind": list(counts), "count": list(counts.values())})
        return pooled(rows, "kind", "count")["kind"].to_list()

    assert kinds(a=3, b=9) == ["a", "b"]
    assert kinds(a=1, b=2, c=3) == ["a, b", "a, b", "c"]
    assert kinds(a=1, b=50, c=9) == ["a, c", "b", "a, c"]


def test_a_gap_within_one_year_of_age_is_given_by_that_age(tmp_path):
    (tmp_path / "lives.csv").write_text("entry_age,exit_age,status\n60,61.25,0\n61.75,70,1\n")
    results = run(tmp_path, data={"path": "lives.csv"}, graduation={"method": "none"})
    assert "Nobody was observed for a time at age 61;" in Report(results.report).text
