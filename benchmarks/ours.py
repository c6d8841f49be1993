"""Our side of each benchmark, in the stages of `side.py`."""

import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import mortalitylab as ml
from benchmarks.basic_term import basic_term_basis, basic_term_me
from benchmarks.measuring import MOST_REPEATS
from benchmarks.side import Stages
from mortalitylab import pensions, pricing, states


def kaplan_meier(path: str) -> Stages:
    lives = {column.name: column.to_numpy() for column in pl.read_parquet(path)}
    curve = yield lambda: ml.kaplan_meier(ml.EventTable.from_lives(**lives))
    rows = curve[curve["age"].search_sorted(np.arange(40.0, 91), "right") - 1]
    yield {name: rows[name].to_numpy() for name in ("km", "km_low", "km_high")}


def weibull(path: str) -> Stages:
    lives = {column.name: column.to_numpy() for column in pl.read_parquet(path)}

    def work() -> Any:
        fit = ml.fit_law(ml.EventTable.from_lives(**lives), "weibull")
        return fit, fit.std_errors

    fit, errors = yield work
    shape = fit.parameters["n"] + 1
    yield {
        "scale": (shape / fit.parameters["k"]) ** (1 / shape),
        "shape": shape,
        "shape_error": errors["n"],
        "log_likelihood": fit.log_likelihood,
    }


def reserves(path: str) -> Stages:
    policies, table = pl.read_parquet(path), ml.sult()
    values = yield lambda: ml.value_policies(policies, table, 0.05).values
    yield {name: values[name] / policies["amount"] for name in ("net_premium", "net_reserve")}


def endowments(path: str) -> Stages:
    """Premiums and reserves from arrays of contracts."""
    table = ml.sult()
    age, years, term = (column.to_numpy() for column in pl.read_parquet(path))

    def work() -> Any:
        life = table.life(age)
        cover = ml.insurance(life, term) + ml.pure_endowment(life, term)
        paying = ml.annuity(life, term)
        premium = cover.value(0.05) / paying.value(0.05)
        return premium, cover.value(0.05, at=years) - premium * paying.value(0.05, at=years)

    yield dict(zip(("net_premium", "net_reserve"), (yield work), strict=True))


def basic_term(folder: str) -> Stages:
    points, rates, mortality, spot_rates = (
        pl.read_csv(f"{folder}/{name}.csv", infer_schema_length=None)
        for name in ("model_point_table", "premium_table", "mort_table", "disc_rate_ann")
    )

    def work() -> Any:
        basis = basic_term_basis(mortality, spot_rates)
        test = basic_term_me(points, rates, basis)
        return test.present_values(basis.interest), test.cashflows

    values, months = yield work
    yield {"by_point": values["net_cashflow"], "claims_by_month": months["claims"][1:]}


def study(path: str, history: str | None) -> Stages:
    """A whole run, into a new results folder or a copy of `history`. Its answer is its steps."""
    from mortalitylab.study.runner import StepRunner, run_steps

    folders = [Path(tempfile.mkdtemp(dir=Path(path).parent), "out") for _ in range(MOST_REPEATS)]
    for folder in folders if history else ():
        shutil.copytree(history, folder, ignore=shutil.ignore_patterns("cache"))
    runs: list[dict[str, tuple[float, float]]] = []

    class Clocked(StepRunner):
        def __call__(self, step: Callable[..., Any], name: str | None = None) -> Callable[..., Any]:
            def call(*arguments: Any, **options: Any) -> Any:
                wall, cpu = time.perf_counter(), time.process_time()
                result = step(*arguments, **options)
                spent = time.perf_counter() - wall, time.process_time() - cpu
                runs[-1][name or step.__name__] = spent
                return result

            return call

    def work() -> None:
        runs.append({})
        run_steps(path, folders.pop(), Clocked())

    yield work
    yield min(runs, key=lambda steps: sum(wall for wall, _ in steps.values()))


def monthly_policies(path: str, shape: str) -> Stages:
    """Monthly premiums and benefits, between anniversaries."""
    policies, random = pl.read_parquet(path), np.random.default_rng(2)
    policies = policies.with_columns(
        pl.col("years_in_force") + random.random(policies.height),
        pl.col("issue_age") + random.random(policies.height) * ("fractional" in shape),
        premium_frequency=12,
        benefit_frequency=12,
    )
    table = ml.sult(fractional="constant_force" if "constant force" in shape else "udd")
    interest = ml.Curve.from_spot(np.linspace(0.03, 0.05, 30)) if "curve" in shape else 0.05
    expenses = ml.Expenses(initial=200, renewal=40, claim=100) if "expenses" in shape else None

    def work() -> Any:
        valued = ml.value_policies(policies, table, interest, expenses=expenses)
        return valued.cashflows() if "cash flows" in shape else valued

    yield work
    yield {}


def profit_test(count: int, reserves: str | None, spread: float = 0) -> Stages:
    """Monthly term policies in force for up to 20 years, whose premium rates have a `spread`."""
    random = np.random.default_rng(1)
    term, amount = random.choice([10, 15, 20], count), random.uniform(1e4, 1e6, count)
    policies = pl.DataFrame(
        {
            "id": np.arange(count),
            "amount": amount,
            "premium": amount * 0.003 * np.random.default_rng(2).lognormal(0, spread, count),
            "issue_age": random.integers(20, 60, count),
            "term": term,
            "years_in_force": random.integers(0, 12 * term) / 12,
        }
    ).with_columns(benefit_type=pl.lit("term"), premium_frequency=12)
    basis = pricing.Basis(ml.sult(), 0.04, lapses=[0.10, 0.08, 0.06, 0.04, 0.02], maintenance=60)
    reserving = pricing.Basis(ml.sult(), 0.03) if reserves else None

    def work() -> Any:
        product = pricing.Product(frequency=12)
        test = pricing.project(policies, basis, product, reserves=reserves, reserving=reserving)
        return test.present_values(0.04), test.cashflows

    yield work
    yield {}


def scheme(path: str, shape: str) -> Stages:
    """Exact ages, every decrement, and spouses."""
    members = pl.read_parquet(path)
    table: ml.MortalityModel = ml.sult()
    if "generational" in shape:
        table = ml.GenerationalTable(table, ml.ImprovementScale(0.015), year=2025, base_year=2015)
    exits = {
        "withdrawal": {20: 0.1, 35: 0.05, 45: 0.02, 60: 0},
        "ill_health": ml.Gompertz(2e-5, 1.1),
        "retirement": [{20: 0, 55: 0.03, 60: 0.1}, states.Instant({60: 0.3})],
    }
    further: dict[str, Any] = {}
    if "tranches" in shape:  # every member holds all three
        rules: dict[str, dict[str, Any]] = {
            "old": {"retirement_age": 60, "increases": 0.03},
            "mid": {"increases": {"floor": 0, "cap": 0.05}, "revaluation": {"cap": 0.05}},
            "new": {"increases": {"floor": 0, "cap": 0.025}, "revaluation": {"cap": 0.025}},
        }
        for name, keys in rules.items():
            keys |= {key: f"{key}_{name}" for key in ("pension", "service")}
            members = members.with_columns(
                (pl.col("pension", "service") / 3).name.suffix(f"_{name}")
            )
        prices = ml.Curve.from_spot([0.032, 0.03, 0.028], [1, 10, 30])
        further = {"tranches": rules, "inflation": prices}

    def work() -> Any:
        valued = pensions.value_members(
            members,
            table,
            ml.Curve.from_spot([0.03, 0.04, 0.045], [1, 10, 30]),
            service_table=states.Decrements(exits),
            ill_health_table=ml.Adjusted(table, age_shift=7),
            accrual={0: 0.015, 60_000: 0.02},
            retirement_age=65,
            average_years=3,
            salary_growth=0.03,
            salary_scale={20: 1, 40: 1.5, 65: 1.7},
            retirement_factors={55: 0.6},
            revaluation=0.02,
            increases=0.02,
            guarantee=5,
            lump_sum=3,
            death_lump_sum=2,
            spouse_fraction=0.5,
            married=0.8,
            spouse_age_difference=-3,
            frequency=12 if "monthly" in shape else 1,
            **further,
        )
        return (valued.cashflows(), valued.sensitivities()) if "cash flows" in shape else valued

    yield work
    yield {}


def reading(path: str, form: str) -> Stages:
    """The step that ingests a census, from a file of some form."""
    from mortalitylab.ingest.options import DataOptions, Scope
    from mortalitylab.ingest.records.read import read_records
    from mortalitylab.ingest.sources.lookup import Sources
    from mortalitylab.warehouse.connections import workspace

    census = pl.read_parquet(path)
    writers: dict[str, Callable[[Path], object]] = {
        "Parquet": census.write_parquet,
        "CSV": census.write_csv,
        "CSV in UTF-16": lambda file: file.write_text(census.write_csv(), "utf-16"),
        "day-first dates": lambda file: census.write_csv(file, date_format="%d/%m/%Y"),
        "a totals row": lambda file: file.write_text(census.write_csv() + "Total,,,,,,,1\n"),
        "a life_id": census.with_columns(life_id="id").write_csv,
    }

    def work() -> int:
        with workspace() as connection:
            data, scope = DataOptions(path="census"), Scope(end="2024-12-31", by="sex")
            return read_records(connection, data, scope, Sources(Path(folder))).counts.read

    with tempfile.TemporaryDirectory() as folder:
        writers[form](Path(folder, "census"))
        assert (yield work) == census.height
    yield {}


def surface(ages: int, years: int, deaths: float) -> Stages:
    """Whittaker-Henderson in two dimensions, with its search for both lambdas."""
    age, year = np.indices((ages, years))
    force = np.exp(-2.2 + 0.04 * age + np.exp(-year) + 0.1 * np.sin(age / 5 + year / 6))
    exposure = np.exp(-(((age - ages / 2) / ages * 3) ** 2) - 4 * year / years)
    exposure *= deaths / np.sum(exposure * force)
    died = np.random.default_rng(1).poisson(exposure * force)
    yield lambda: ml.whittaker_henderson(died, exposure)
    yield {}
