"""How often a study's 95% intervals hold the truth, over many simulated studies.

    python -m benchmarks.coverage [--studies 500] [--policies 20000] [--method whittaker]
    python -m benchmarks.coverage --smoother

Each study is a whole run on the men of a fresh simulated census. It values 100 pensioners aged 60
to 85 at 4%. --smoother looks at Whittaker-Henderson alone, on Poisson deaths in like exposure.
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
    """Coverage at each order, with and without allowing for the choice of smoothing."""
    men = ml.simulate_census(policies).filter(sex="M")
    entry, exit = (
        (men[day].fill_null(LAST_DAY) - men["birth_date"]).dt.total_days().to_numpy() / 365.25
        for day in ("issue_date", "exit_date")
    )
    age = np.arange(30, 92)
    exposure = (np.clip(exit[:, None] - age, 0, 1) - np.clip(entry[:, None] - age, 0, 1)).sum(0)
    force, random = -np.log1p(-TRUTH.q[age]), np.random.default_rng(0)
    deaths = random.poisson(exposure * force, (studies, age.size))
    print(f"{deaths.sum(1).mean():,.0f} deaths on average; coverage at ages {AGES}")
    shown = np.searchsorted(age, AGES)
    for order in (2, 3):
        fits = [ml.whittaker_henderson(each, exposure, order=order) for each in deaths]
        misses = np.abs([fit.log_mu for fit in fits] - np.log(force))
        for smoothing, errors in {
            "taken as known": [fit.std_error for fit in fits],
            "averaged over": [np.linalg.norm(fit._wider_root, axis=1) for fit in fits],
        }.items():
            covered = (misses < 1.96 * np.array(errors)).mean(0)[shown]
            print(f"order {order}, smoothing {smoothing}: {covered.round(3)}")
            print(f"  median standard error: {np.median(errors, 0)[shown].round(3)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=500)
    parser.add_argument("--policies", type=int, default=20_000)
    parser.add_argument("--method", default="whittaker")
    parser.add_argument("--smoother", action="store_true")
    arguments = parser.parse_args()
    if arguments.smoother:
        smoother_alone(arguments.studies, arguments.policies)
        return
    warnings.simplefilter("ignore", ml.MortalityLabWarning)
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
