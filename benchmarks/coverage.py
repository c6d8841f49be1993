"""How often a study's 95% intervals hold the truth, over many simulated studies.

    python -m benchmarks.coverage [--studies 500] [--policies 20000] [--method whittaker]
    python -m benchmarks.coverage --smoother

Each study is a whole run on the men of a fresh simulated census. It values 100 pensioners aged 60
to 85 at 4%. --smoother graduates the same censuses without running a study, which is quick.
"""

import argparse
import tempfile
import time
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import polars as pl

import mortalitylab as ml
from mortalitylab.study.scaffold.simulate import LAST_DAY, TRUE_MORTALITY

STUDY = """name = "coverage"
data = {{ path = "census", where = "sex = 'M'" }}
study.end = 2024-12-31
expected = [{{ name = "true", table = "truth" }}]
graduation.method = "{method}"
pension = {{ members = "members", interest = 0.04, accrual = 0.01, retirement_age = 60 }}
"""
AGES = (40, 50, 60, 70, 80, 90)
TRUTH = ml.Makeham(**TRUE_MORTALITY["M"]).to_table(0, 130).closed()
MEMBERS = pl.DataFrame(
    {"id": range(100), "status": "pensioner", "age": np.linspace(60, 85, 100), "pension": 1000}
)
LIABILITY = 1000 * ml.annuity(TRUTH.life(MEMBERS["age"])).value(0.04).sum()


def intervals(results):
    """The name, truth, estimate and limits of each interval."""
    for kind, table in (("crude", results.crude_rates), ("graduated", results.life_table)):
        for row in table.filter(pl.col("age").is_in(AGES)).to_dicts():
            age = row["age"]
            yield f"{kind} q at {age}", TRUTH.q[age], row["q"], row["q_low"], row["q_high"]
    [row] = results.actual_to_expected.filter(factor_name="all").to_dicts()
    for name, column in (("A/E by count", "ae"), ("A/E by amount", "ae_amount")):
        yield name, 1, row[column], row[f"{column}_low"], row[f"{column}_high"]
    yield (
        "total liability",
        LIABILITY,
        *results.intervals["estimate", "estimate_low", "estimate_high"].row(0),
    )


def smoother_alone(studies, policies):
    """The coverage and bias of the default graduation, and of order 2."""
    found, truth = defaultdict(list), TRUTH.q[list(AGES)]
    for seed in range(studies):
        men = ml.simulate_census(policies, seed=seed).filter(sex="M")
        entry, exit = (
            (men[day].fill_null(LAST_DAY) - men["birth_date"]).dt.total_days().to_numpy() / 365.2425
            for day in ("issue_date", "exit_date")
        )
        died = (men["status"] == "death").cast(int)
        cells = ml.experience.exposure_from_lives(exit, died, entry, birthday_deaths="age_starting")
        for order in (None, 2):
            rates = ml.experience.graduate(cells, order=order).rates
            q, low, high = (
                rates.filter(pl.col("age").is_in(AGES))["q", "q_low", "q_high"].to_numpy().T
            )
            found[order].append([(low <= truth) & (truth <= high), q / truth - 1])
    for order, rows in found.items():
        covered, bias = np.mean(rows, axis=0).round(3)
        print(f"order {order or 'by default'}, at ages {AGES}: covered {covered}, bias {bias}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=500)
    parser.add_argument("--policies", type=int, default=20_000)
    parser.add_argument("--method", default="whittaker")
    parser.add_argument("--smoother", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ml.MortalityLabWarning)
    if arguments.smoother:
        smoother_alone(arguments.studies, arguments.policies)
        return
    found, deaths, failed, began = defaultdict(list), [], 0, time.process_time()
    frames = {"truth": TRUTH.to_frame()["age", "q"], "members": MEMBERS}
    for seed in range(arguments.studies):
        frames["census"] = ml.simulate_census(arguments.policies, seed=seed)
        with tempfile.TemporaryDirectory() as folder:
            study = Path(folder, "study.toml")
            study.write_text(STUDY.format(method=arguments.method))
            try:
                results = ml.run_study(study, frames=frames)
            except ml.ValidationFailedError:
                failed += 1
                continue
        deaths.append(results.exposure["events"].sum())
        for name, truth, estimate, low, high in intervals(results):
            found[name].append((low <= truth <= high, estimate / truth - 1))
    print(f"{len(deaths)} studies of {np.mean(deaths):,.0f} deaths on average; {failed} failed")
    print(f"{'':20}{'covered':>9}{'bias':>9}{'spread':>9}")
    for name, rows in found.items():
        covered, errors = np.array(rows).T
        print(f"{name:20}{covered.mean():9.1%}{errors.mean():+9.2%}{errors.std():9.2%}")
    print(f"{time.process_time() - began:.0f} CPU seconds")


if __name__ == "__main__":
    main()
