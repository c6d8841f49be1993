"""Kills runs at random moments, and checks after each that nothing published was lost.

    python -m benchmarks.kills [--kills 200] [--seed 0]

Each run is a fork, so that the kills fall in the run itself and not in Python's start-up.
"""

import argparse
import base64
import hashlib
import json
import multiprocessing
import random
import re
import tempfile
import time
from collections import Counter
from pathlib import Path

STUDY = """name = "kills"
data.path = "cells.csv"
valuation = { policies = "policies.csv", interest = 0.05 }
uncertainty.draws = 0
"""
POLICIES = "id,benefit_type,amount,issue_age,years_in_force\n1,annuity,1000000,60,5\n"


def run(folder, variant):
    from mortalitylab.study.runner import run_steps

    rows = (f"{age},{3 * 1.1**age * (1 + variant / 1e4)},100000\n" for age in range(50, 91))
    (folder / "cells.csv").write_text("age,deaths,exposure\n" + "".join(rows))
    run_steps(folder / "study.toml", None)


def add_own_table(results):
    import duckdb

    with duckdb.connect(results / "warehouse.duckdb") as connection:
        connection.execute("CREATE TABLE mine AS SELECT 7")


def inspect_report(report, run_id, rates, reserve):
    """It has all its scripts and charts, and the figures of the run that it names."""
    page, _, rest = report.partition('<script type="application/json" id="charts">')
    charts, *scripts = rest.removesuffix("</script>\n</body>\n</html>\n").split(
        "</script>\n<script>"
    )
    assert json.loads(charts)
    hashes = [base64.b64encode(hashlib.sha256(each.encode()).digest()).decode() for each in scripts]
    assert hashes == re.findall("'sha256-(.*?)'", page)
    assert f"<title>kills, run {run_id}:" in page
    table = page.partition('<section id="table">')[2].partition("<details>")[0]
    assert re.findall(r"\d\*?</td>\s*<td>(.*?)</td>.*?</tr>", table) == [f"{q:.6f}" for q in rates]
    assert f'<div class="value">{reserve:,.0f} ' in page


def inspect(results):
    """The number of runs, and whether a switch of the published files is unfinished."""
    import polars as pl

    from mortalitylab.study.history.mending import PUBLISHED_FILES, mend_published
    from mortalitylab.warehouse.folder import Folder
    from mortalitylab.warehouse.reading import query

    runs = query(results, "SELECT run_id FROM runs ORDER BY 1")["run_id"].to_list()
    left = {path: path.read_bytes() for n in PUBLISHED_FILES if (path := results / n).exists()}
    if switching := len(left) < len(PUBLISHED_FILES):
        mend_published(Folder(results))
        assert all(path.read_bytes() == held for path, held in left.items())
    assert runs == list(range(1, len(runs) + 1)), runs
    stored = query(results, f"SELECT q, {runs[-1]} FROM life_table").rows()
    assert pl.read_csv(results / "table.csv")["q", "run_id"].rows() == stored
    assert (results / ".latest").read_text() == str(runs[-1])
    report = (results / "report.html").read_bytes()
    assert report == (results / f"runs/{runs[-1]}/report.html").read_bytes()
    values = pl.read_parquet(results / f"runs/{runs[-1]}/valuation.parquet")
    assert values.equals(query(results, "FROM valuation"))
    inspect_report(report.decode(), runs[-1], [q for q, _ in stored], values["net_reserve"].sum())
    assert all((results / f"runs/{run_id}/table.csv").exists() for run_id in runs)
    counts = "SELECT count(*), (SELECT count(*) FROM mine) FROM history.life_table"
    assert query(results, counts).row(0) == (len(runs) * len(stored), 1)
    return len(runs), switching


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    chance, outcomes = random.Random(arguments.seed), Counter()
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["mortalitylab.study.runner", "pyarrow", "pandas"])

    def start(folder, variant):
        process = context.Process(target=run, args=(folder, variant))
        process.start()
        return process

    with tempfile.TemporaryDirectory() as name:
        folder, results = Path(name), Path(name, "results/kills")
        (folder / "study.toml").write_text(STUDY)
        (folder / "policies.csv").write_text(POLICIES)
        start(folder, 0).join()
        add_own_table(results)
        began = time.monotonic()
        start(folder, 0).join()
        length, runs = time.monotonic() - began, 2

        while outcomes.total() < arguments.kills:
            process = start(folder, outcomes.total())
            if outcomes.total() % 4:
                process.join(chance.uniform(0, length))
            else:  # the switch takes milliseconds, so one kill in four lies in wait for it
                marker = results / ".draft/next/.latest"
                while process.is_alive() and not marker.exists():
                    time.sleep(0.001)
                while process.is_alive() and (results / "table.csv").exists() and marker.exists():
                    time.sleep(0.0002)
                time.sleep(chance.uniform(0, 0.002))
            process.kill()
            process.join()
            assert process.exitcode in (0, -9), process.exitcode
            now, switching = inspect(results)
            assert now in (runs, runs + 1)
            if process.exitcode:
                when = "after" if now > runs else "before"
                outcomes[
                    f"{when} publishing{', with a switch left unfinished' if switching else ''}"
                ] += 1
            runs = now

        start(folder, 0).join()
        assert inspect(results) == (runs + 1, False)
        assert len(list(results.glob("runs/*"))) == runs + 1
        assert not (results / ".draft").exists()
    print(f"{outcomes.total()} kills, nothing lost: {dict(outcomes)}")


if __name__ == "__main__":
    main()
