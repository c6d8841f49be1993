"""A scheme of simulated members, with exact ages, every decrement, and spouses.

    python benchmarks/pensions.py [--members N] [--frequency 12] [--improvement]

Peak memory is the whole process's (on Linux).
"""

import argparse
import resource
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import polars as pl

import mortalitylab as ml
from mortalitylab import pensions, states
from mortalitylab.experience import GenerationalTable, ImprovementScale

Result = TypeVar("Result")


def simulated_members(count: int) -> pl.DataFrame:
    """Six in ten are active, two deferred and two on pension. No two share a birthday."""
    random = np.random.default_rng(1)
    status = random.choice(["active", "deferred", "pensioner"], count, p=[0.6, 0.2, 0.2])
    age = np.where(
        status == "pensioner", random.uniform(60, 95, count), random.uniform(25, 65, count)
    )
    return pl.DataFrame(
        {
            "id": np.arange(count),
            "status": status,
            "age": age,
            "service": random.uniform(0, age - 20),
            "salary": random.lognormal(10.7, 0.4, count),
            "pension": random.lognormal(9, 0.6, count),
            "spouse_age": np.where(
                status == "pensioner", age + random.normal(-2, 4, count), np.nan
            ),
        },
        nan_to_null=True,
    )


def timed(name: str, work: Callable[[], Result]) -> Result:
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"{name:<14} {wall:6.2f} s wall {cpu:6.2f} s CPU {peak:6.0f} MiB")
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--members", type=int, default=100_000)
    parser.add_argument("--frequency", type=int, default=1, help="pension payments a year")
    parser.add_argument("--improvement", action="store_true", help="a generational table")
    options = parser.parse_args()
    members = simulated_members(options.members)
    table: ml.MortalityModel = ml.sult()
    if options.improvement:
        table = GenerationalTable(ml.sult(), ImprovementScale(0.015), year=2025, base_year=2015)
    exits = {
        "withdrawal": {20: 0.1, 35: 0.05, 45: 0.02, 60: 0},
        "ill_health": ml.Gompertz(2e-5, 1.1),
        "retirement": [{20: 0, 55: 0.03, 60: 0.1}, states.Instant({60: 0.3})],
    }
    valued = timed(
        "values",
        lambda: pensions.value_members(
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
            frequency=options.frequency,
        ),
    )
    timed("cash flows", valued.cashflows)
    timed("sensitivities", valued.sensitivities)
    print(valued.totals("status"))


if __name__ == "__main__":
    main()
