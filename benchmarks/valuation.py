"""Premiums and reserves for a million policies, beside pyliferisk in the same run.

pyliferisk is needed only here, and is not a dependency:

    pip install pyliferisk
    python benchmarks/valuation.py [--policies N] [--all]

It exits with status 1 if the two libraries disagree. Each harder shape runs in a process of its
own, so that its peak memory can be read (on Linux).
"""

import argparse
import importlib
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import polars as pl

import mortalitylab as ml

INTEREST = 0.05
KINDS = ["term", "whole_life", "endowment", "pure_endowment", "annuity"]


def whole_years(count: int) -> pl.DataFrame:
    """All five benefit types, with yearly premiums, valued on an anniversary."""
    random = np.random.default_rng(1)
    term = random.integers(5, 36, count)
    return pl.DataFrame(
        {
            "id": pl.int_range(count, eager=True).cast(pl.String),
            "benefit_type": pl.Series(KINDS).gather(random.integers(0, len(KINDS), count)),
            "amount": random.uniform(1e4, 1e6, count),
            "issue_age": random.integers(20, 66, count).astype(float),
            "years_in_force": random.integers(0, term).astype(float),
            "term": term.astype(float),
        }
    ).with_columns(term=pl.when(~pl.col("benefit_type").is_in(KINDS[1::3])).then("term"))


def monthly(count: int, fractional_ages: bool) -> pl.DataFrame:
    random = np.random.default_rng(2)
    return whole_years(count).with_columns(
        pl.col("years_in_force") + random.random(count),
        pl.col("issue_age") + random.random(count) * fractional_ages,
        premium_frequency=12,
        benefit_frequency=12,
    )


def with_pyliferisk(rows: list[tuple[Any, ...]], table: ml.LifeTable) -> list[tuple[float, float]]:
    peer: Any = importlib.import_module("pyliferisk")
    columns = peer.Actuarial(nt=[table.start_age, *(1000 * table.q)], i=INTEREST)
    covers = {"term": peer.Axn, "endowment": peer.AExn, "pure_endowment": peer.nEx}
    whole_life, annuity, temporary = peer.Ax, peer.aax, peer.aaxn
    results = []
    for kind, amount, x, t, n in rows:
        if kind == "annuity":
            premium = amount * annuity(columns, x)
            reserve = amount * annuity(columns, x + t) if t else 0.0
        elif kind == "whole_life":
            premium = amount * whole_life(columns, x) / annuity(columns, x)
            reserve = amount * whole_life(columns, x + t) - premium * annuity(columns, x + t)
        else:
            cover = covers[kind]
            premium = amount * cover(columns, x, n) / temporary(columns, x, n)
            reserve = amount * cover(columns, x + t, n - t)
            reserve -= premium * temporary(columns, x + t, n - t)
        results.append((premium, reserve))
    return results


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def side_by_side(count: int) -> bool:
    policies, table = whole_years(count), ml.sult()
    times = pl.col("issue_age", "years_in_force", "term").cast(pl.Int64)
    rounds = []
    for _ in range(5):
        ours, result = timed(partial(ml.value_policies, policies, table, INTEREST))
        unpacking, rows = timed(policies.select("benefit_type", "amount", times).rows)
        loop, reference = timed(partial(with_pyliferisk, rows, table))
        rounds.append((ours, loop, unpacking + loop))
    ours, loop, theirs = np.min(rounds, axis=0)
    gaps = result.values.select("net_premium", "net_reserve").to_numpy() - np.array(reference)
    gap = np.abs(gaps / policies.select("amount").to_numpy()).max()
    print(f"{count:,} mixed policies, yearly, best of 5")
    print(f"  value_policies: {ours:.3f} s")
    print(f"  pyliferisk, from the same frame: {theirs:.3f} s, {theirs / ours:.1f} times as long")
    print(f"  pyliferisk, its loop alone: {loop:.3f} s, {loop / ours:.1f} times as long")
    print(f"  largest difference, for each 1 of amount: {gap:.1e}")
    return bool(gap < 1e-10)


def harder(name: str, count: int) -> None:
    policies = monthly(count, fractional_ages="fractional ages" in name)
    table = ml.sult(fractional="constant_force" if "constant force" in name else "udd")
    interest = ml.Curve.from_spot(np.linspace(0.03, 0.05, 30)) if "curve" in name else INTEREST
    expenses = ml.Expenses(initial=200, renewal=40, claim=100) if "expenses" in name else None
    seconds, result = timed(lambda: ml.value_policies(policies, table, interest, expenses=expenses))
    if "cash flows" in name:
        seconds += timed(result.cashflows)[0]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"  {name}: {seconds:.1f} s, {peak:.2f} GiB", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description="Time the valuation of a portfolio.")
    parser.add_argument("--policies", type=int, default=1_000_000)
    parser.add_argument("--all", action="store_true", help="add the shapes that take longest")
    arguments = parser.parse_args()
    shapes = ["whole issue ages", "fractional ages", "fractional ages, expenses, cash flows"]
    if arguments.all:
        shapes += ["whole issue ages, curve", "fractional ages, constant force"]
    print(f"{arguments.policies:,} monthly policies at fractional times in force", flush=True)
    for name in shapes:
        process = multiprocessing.get_context("spawn").Process(
            target=harder, args=(name, arguments.policies)
        )
        process.start()
        process.join()
        if process.exitcode:
            return 1
    return 0 if side_by_side(arguments.policies) else 1


if __name__ == "__main__":
    sys.exit(main())
