"""A million monthly policies through the `value` command: plain, with lapses, and with capital."""

from collections.abc import Iterator

from benchmarks.bench import Bench, Row, figures
from benchmarks.measuring import MORTALITYLAB, measure

_ASSUMPTIONS = """
lapses = [0.10, 0.07, 0.05]
anniversary_lapses = { 10 = 0.3 }
cashflow_frequency = "monthly"
reinsurance = [
    { kind = "yrt", retention = 250000, rates = "sult" },
    { kind = "quota_share", share = 0.3 },
]
"""


def in_force(bench: Bench) -> Iterator[Row]:
    """Each is the whole command, with its cash flows and usual sensitivities."""
    policies = bench.simulated("monthly_book", count := bench.size(1_000_000))
    (assumptions := bench.scratch / "assumptions.toml").write_text(_ASSUMPTIONS)
    plain = [*MORTALITYLAB, "value", policies, "--table", "sult", "--interest", 0.04]
    plain += ["--expense", "renewal=40", "--expense", "claim=100"]
    plain += ["-o", bench.scratch / "values.parquet", "--cashflows", bench.scratch / "flows.csv"]
    before = None
    for work, more in {
        "plain": [],
        "by month, with lapses and reinsurance": ["--assumptions", assumptions],
        "the same, with capital": ["--assumptions", assumptions, "--capital"],
    }.items():
        cost = measure(*plain, *more)
        ratio = f"{cost.cpu / before.cpu:.2f}" if before else "1"
        yield {
            "`value`": f"{count:,} policies: {work}",
            **figures(cost),
            "CPU, over the last": ratio,
        }
        before = cost
