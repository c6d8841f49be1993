"""lifelib's BasicTerm_ME on the general projection engine, beside lifelib in the same run.

lifelib is needed only here, and is not a dependency. Its model points and tables are read from it:

    pip install lifelib modelx openpyxl
    python benchmarks/pricing.py [--points N]

Both sides start with their inputs in memory, and end with each point's present values and the cash
flows of each month. It exits with status 1 if they disagree. The large runs each have a process of
their own, so that their peak memory can be read (on Linux).
"""

import argparse
import importlib
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import mortalitylab as ml
from mortalitylab import pricing

PRODUCT = pricing.Product(frequency=12, claims="start")


def basic_term_basis(mortality: pl.DataFrame, spot_rates: pl.DataFrame) -> pricing.Basis:
    """From rates by attained age and policy year, and spot rates that step each year."""
    first, q = mortality["Age"][0], mortality.drop("Age").to_numpy()
    select = np.transpose([q[year : len(q) - 5 + year, year] for year in range(5)])
    table = ml.SelectTable(select, ml.LifeTable(q[:, 5], first, fractional="constant_force"), first)
    months = np.arange(1, 12 * spot_rates.height)
    return pricing.Basis(
        table,
        ml.Curve.from_spot(spot_rates["zero_spot"].to_numpy()[months // 12], months / 12),
        lapses=[0.10, 0.08, 0.06, 0.04, 0.02],
        expenses=ml.Expenses(initial=300, initial_premium_share=1),
        maintenance=60,
        inflation=0.01,
    )


def as_policies(points: pl.DataFrame, **more: Any) -> pl.DataFrame:
    return points.select(
        id=pl.first(),
        benefit_type=pl.lit("term"),
        amount="sum_assured",
        issue_age="age_at_entry",
        term="policy_term",
        premium_frequency=12,
        **more,
    )


def basic_term_m(points: pl.DataFrame, basis: pricing.Basis) -> pricing.Projection:
    """New policies, whose monthly premium is the net one loaded by half, to the cent."""
    policies = as_policies(points, premium=12)
    unit = pricing.project(policies, basis, PRODUCT).present_values(basis.interest)
    monthly = (1.5 * unit["claims"] / unit["premiums"]).round(2)
    return pricing.project(policies.with_columns(premium=12 * monthly), basis, PRODUCT)


def basic_term_me(
    points: pl.DataFrame, rates: pl.DataFrame, basis: pricing.Basis, **reserves: Any
) -> pricing.Projection:
    """Policies in force and yet to be sold, with premiums from a table of rates."""
    policies = as_policies(
        points.join(rates, on=["age_at_entry", "policy_term"], maintain_order="left"),
        premium=12 * (pl.col("sum_assured") * pl.col("premium_rate")).round(2),
        years_in_force=pl.col("duration_mth") / 12,
        count="policy_count",
    )
    return pricing.project(policies, basis, PRODUCT, **reserves)


def timed(work: Callable[[], Any]) -> tuple[float, float, Any]:
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    return time.perf_counter() - wall, time.process_time() - cpu, result


def ours(inputs: list[pl.DataFrame], **reserves: Any) -> tuple[pl.DataFrame, pl.DataFrame]:
    points, rates, mortality, spot_rates = inputs
    basis = basic_term_basis(mortality, spot_rates)
    test = basic_term_me(points, rates, basis, **reserves)
    return test.present_values(basis.interest), test.cashflows


def large(inputs: list[pl.DataFrame], count: int, reserves: str | None) -> str:
    """Each column is drawn on its own, so that the points are not copies of lifelib's."""
    points = inputs[0].select(
        pl.col(name).sample(count, with_replacement=True, seed=seed)
        for seed, name in enumerate(inputs[0].columns)
    )
    points = points.with_columns(pl.min_horizontal("duration_mth", 12 * pl.col("policy_term")))
    on = pricing.Basis(ml.sult(), 0.03) if reserves else None
    wall, cpu, _ = timed(lambda: ours([points, *inputs[1:]], reserves=reserves, reserving=on))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    subject = f"{count:,} points, {reserves or 'no'} reserves"
    return f"{subject}: {wall:.2f} s, {cpu:.2f} s CPU, {peak:,.0f} MiB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=1_000_000)
    count = parser.parse_args().points
    lifelib: Any = importlib.import_module("lifelib")
    folder = Path(lifelib.__file__).parent / "libraries/basiclife/BasicTerm_ME"
    model = importlib.import_module("modelx").read_model(folder)
    peer = model.Projection
    tables = peer.model_point_table, peer.premium_table, peer.mort_table, peer.disc_rate_ann
    inputs = [pl.from_pandas(table.reset_index().rename(columns=str)) for table in tables]

    # The large runs go first: a new process starts with its parent's peak memory as its own.
    for reserves in (None, "net", "zeroized"):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print(pool.apply(large, (inputs, count, reserves)))

    theirs, own = [], []
    for _ in range(5):
        model.clear_all()
        theirs.append(timed(lambda: (peer.result_pv(), peer.result_cf())))
        own.append(timed(lambda: ours(inputs)))
    best = [[min(run[clock] for run in runs) for clock in (0, 1)] for runs in (theirs, own)]
    for name, (wall, cpu) in zip(
        (f"lifelib {lifelib.__version__}", "mortalitylab"), best, strict=True
    ):
        print(f"{name}: {wall:.4f} s, {cpu:.4f} s CPU (best of 5)")
    print("ratio: {:.0f} by the clock, {:.0f} by CPU".format(*np.divide(*best)))
    expected, found = theirs[0][2][0]["PV Net Cashflow"], own[0][2][0]["net_cashflow"]
    print(f"net present value: {found.sum():,.6f} against {expected.sum():,.6f}")
    sys.exit(not np.allclose(found, expected, rtol=1e-10, atol=1e-6))


if __name__ == "__main__":
    main()
