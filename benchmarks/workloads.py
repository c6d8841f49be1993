"""Heavier work for which there is no peer."""

from collections.abc import Iterator

from benchmarks.bench import Bench, Row, figures
from benchmarks.measuring import Cost


def reading(bench: Bench) -> Iterator[Row]:
    census = bench.simulated("comparable", count := bench.size(1_000_000))
    for form in ("Parquet", "CSV", "CSV in UTF-16", "day-first dates", "a totals row", "a life_id"):
        yield _row(bench, f"Reading {count:,} policies: {form}", "reading", census, form)


def valuation(bench: Bench) -> Iterator[Row]:
    policies = bench.simulated("policies", count := bench.size(1_000_000))
    for ages in ("whole issue ages", "fractional issue ages"):
        work, more = f"{count:,} monthly policies", ("on a curve", "with expenses and cash flows")
        shapes = [ages, *(f"{ages}, {each}" for each in more)]
        yield from _over_the_first(
            {f"{work}: {s}": bench.side("ours.monthly_policies", policies, s)[0] for s in shapes}
        )
    policies = bench.simulated("policies", count := bench.size(100_000))
    shape = "fractional issue ages, constant force"
    yield _row(bench, f"{count:,} monthly policies: {shape}", "monthly_policies", policies, shape)


def pricing(bench: Bench) -> Iterator[Row]:
    count = bench.size(1_000_000)
    work = f"{count:,} policies, profit-tested by month"
    cases = {
        "net reserves": ("net", 0),
        "no reserves": (None, 0),
        "zeroized reserves": ("zeroized", 0),
        "zeroized, with no two premium rates alike": ("zeroized", 0.3),
    }
    yield from _over_the_first(
        {f"{work}: {k}": bench.side("ours.profit_test", count, *c)[0] for k, c in cases.items()}
    )


def graduation(bench: Bench) -> Iterator[Row]:
    for ages, years, deaths in ((30, 15, 9e3), (35, 51, 1e6)):
        work = f"Whittaker-Henderson on {ages} ages by {years} years"
        yield _row(bench, work, "surface", ages, years, deaths)


def _row(bench: Bench, work: str, side: str, *arguments: object) -> Row:
    return {"Work": work, **figures(bench.side(f"ours.{side}", *arguments)[0])}


def _over_the_first(costs: dict[str, Cost]) -> Iterator[Row]:
    first = next(iter(costs.values()))
    for work, cost in costs.items():
        yield {"Work": work, **figures(cost), "Over the first": f"{cost.wall / first.wall:.2f}"}
