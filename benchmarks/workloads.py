"""Heavier work for which there is no peer."""

from collections.abc import Iterator

from benchmarks.bench import Bench, Row, figures


def reading(bench: Bench) -> Iterator[Row]:
    census = bench.simulated("comparable", count := bench.size(1_000_000))
    for form in ("Parquet", "CSV", "CSV in UTF-16", "day-first dates", "a totals row", "a life_id"):
        yield _row(bench, f"Reading {count:,} policies: {form}", "reading", census, form)


def valuation(bench: Bench) -> Iterator[Row]:
    many, fewer = bench.size(1_000_000), bench.size(100_000)
    for shape, count in {
        "whole issue ages": many,
        "fractional issue ages": many,
        "fractional issue ages, with expenses and cash flows": many,
        "whole issue ages, on a curve": many,
        "fractional issue ages, constant force": fewer,
    }.items():
        policies = bench.simulated("policies", count)
        yield _row(
            bench, f"{count:,} monthly policies: {shape}", "monthly_policies", policies, shape
        )


def pricing(bench: Bench) -> Iterator[Row]:
    count = bench.size(1_000_000)
    for reserves in (None, "net", "zeroized"):
        work = f"{count:,} policies, profit-tested by month: {reserves or 'no'} reserves"
        yield _row(bench, work, "profit_test", count, reserves)


def graduation(bench: Bench) -> Iterator[Row]:
    for ages, years, deaths in ((30, 15, 9e3), (35, 51, 1e6)):
        work = f"Whittaker-Henderson on {ages} ages by {years} years"
        yield _row(bench, work, "surface", ages, years, deaths)


def _row(bench: Bench, work: str, side: str, *arguments: object) -> Row:
    return {"Work": work, **figures(bench.side(f"ours.{side}", *arguments)[0])}
