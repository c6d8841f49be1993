"""The guard on simulated monthly histories: `python -m benchmarks.guard [HISTORIES]`.

Each history is a year of honest month-end extracts of one block, in which deaths are reported 45
days late on average. In its last month the extract is also spoilt in each of several ways.
Every step but publishing is run.
"""

import datetime as dt
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl

import mortalitylab as ml
from mortalitylab.diagnostics import grouped
from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.study.config.study import read_study
from mortalitylab.study.guard.baseline import BANDS_FILE, Baseline, Extract, History
from mortalitylab.study.guard.volume import Volume
from mortalitylab.study.runner import evaluate
from mortalitylab.study.steps.collect import diagnostics_of
from mortalitylab.study.steps.exposure import exposure
from mortalitylab.study.steps.guard import Guarded, guard
from mortalitylab.study.steps.ingest import ingest
from mortalitylab.study.steps.preflight import preflight
from mortalitylab.warehouse.connections import workspace
from mortalitylab.warehouse.folder import Folder

BLOCKS = {"small": 12_000, "large": 150_000}  # policies ever issued
WINDOWS = (1, 5)  # years
MEAN_DELAY_DAYS = 45
DEAD, DRAW = pl.col("status") == "death", pl.col("draw")


def _unless(spoilt: pl.Expr) -> dict[str, pl.Expr]:
    status = pl.when(spoilt).then(pl.lit("active")).otherwise("status")
    return {"status": status, "exit_date": pl.when(~spoilt).then("exit_date")}


def _recoded(rows: pl.DataFrame, share: float) -> pl.DataFrame:
    lapsed = pl.col("status") == "lapse"
    odds = share * rows.select(DEAD.sum() / lapsed.sum()).item()
    wrong = pl.when(lapsed & (odds > DRAW)).then(pl.lit("death"))
    return rows.with_columns(status=wrong.otherwise("status"))


def _is_recent(column: str) -> pl.Expr:
    return pl.col(column) > pl.col(column).max().dt.offset_by("-1mo")


# Each takes an extract and a share.
CORRUPTIONS = {
    "cut off": lambda rows, share: rows.head(int(rows.height * (1 - share))),
    "repeated under new ids": lambda rows, share: pl.concat(
        [rows, rows.filter(share > DRAW).with_columns(pl.col("id") + 10**8)]
    ),
    "deaths purged": lambda rows, share: rows.filter(~(DEAD & (share > DRAW))),
    "deaths left active": lambda rows, share: rows.with_columns(**_unless(DEAD & (share > DRAW))),
    "lapses coded as deaths": _recoded,
    "amounts in cents": lambda rows, share: rows.with_columns(
        pl.col("amount") * pl.when(share / 99 > DRAW).then(100).otherwise(1)
    ),
    "new business in cents": lambda rows, share: rows.with_columns(
        pl.col("amount")
        * pl.when(_is_recent("issue_date") & (2.5 * share > DRAW)).then(100).otherwise(1)
    ),
    "the month's lapses coded as deaths": lambda rows, share: rows.with_columns(
        status=pl.when(_is_recent("exit_date") & (share > DRAW))
        .then(pl.lit("death"))
        .otherwise("status")
    ),
}
SHARES = (0.07, 0.15, 0.4)


def extract_at(block: pl.DataFrame, day: dt.date) -> pl.DataFrame:
    """What the block's system holds at the end of a day."""
    known = pl.col("exit_date") + pl.duration(days=pl.when(DEAD).then("delay").otherwise(0)) <= day
    return block.filter(pl.col("issue_date") <= day).with_columns(
        **_unless(~known.fill_null(False))
    )


def _read(folder: Path, rows: pl.DataFrame, today: dt.date):
    rows.write_parquet(folder / "census.parquet")
    study, sources = read_study(folder / "study.toml", today), Sources(folder)
    with workspace() as connection:
        records = ingest(study.data, study.study, sources, Partitions(connection))
        data = exposure(records, with_stays=False)
    return study, preflight(study, sources, Folder(folder / "results")), data


def _matters(honest: pl.DataFrame, spoilt: pl.DataFrame, lives: int) -> bool:
    """Whether exposure, deaths or amounts have moved by over 10% and four standard errors."""
    old, new = (cells.select(pl.col("^(events|central).*$").sum()) for cells in (honest, spoilt))
    years, amount = old["central_exposure"][0], old["central_exposure_amount"][0]
    spread = old["central_exposure_amount_squared"][0] * years / amount**2
    errors = {
        "central_exposure": lives**-0.5,
        "events": old["events"][0] ** -0.5,
        "central_exposure_amount": (spread / lives) ** 0.5,
    }
    return any(abs(new[k][0] / old[k][0] - 1) > max(0.1, 4 * error) for k, error in errors.items())


def one_history(folder: Path, policies: int, years: int, seed: int) -> Counter[str]:
    """The tally of one block's year."""
    random, tally, history = np.random.default_rng(seed), Counter[str](), History()
    block = ml.simulate_census(policies, seed=seed).with_columns(
        delay=random.exponential(MEAN_DELAY_DAYS, policies).astype(int),
        draw=random.random(policies),
    )
    (folder / "study.toml").write_text(
        f'name = "block"\ndata.path = "census.parquet"\nuncertainty.draws = 0\n'
        f'[study]\nby = ["sex"]\nrolling = {{ years = {years} }}\n'
    )
    for month in range(13):
        today = dt.date(2024 + month // 12, month % 12 + 1, 1)
        rows = extract_at(block, today - dt.timedelta(days=1))
        study, inputs, data = _read(folder, rows, today)
        before, results = history, evaluate(study, inputs, data, history)
        errors, warnings = (grouped(diagnostics_of(results), each) for each in ("error", "warning"))
        if month:
            tally.update(honest=1, held=bool(errors), warned=bool(warnings))
            for line in errors + warnings:
                print(f"  {policies} policies, {years} years, {today}: {line}", file=sys.stderr)
        if not errors:
            [kept] = [each for each in results if isinstance(each, Guarded)]
            extract, bands = Extract(**kept.manifest["extract"]), kept.files[BANDS_FILE]
            history = History(Baseline(month, folder, Volume.of(data), extract, bands, {}))
    lives = rows.filter(status="active").height
    for name, spoil in CORRUPTIONS.items():
        for share in SHARES:
            study, inputs, spoilt = _read(folder, spoil(rows, share), today)
            checks = guard(study, inputs, spoilt, before, accept=False).checks
            is_held = any(check.outcome == "fail" for _, check in checks)
            size = "large" if _matters(data.cells, spoilt.cells, lives) else "small"
            tally.update({size: 1, f"{size} held": is_held})
            if size == "large" and not is_held:
                print(f"  MISSED: {name} {share:.0%}, {policies}, {years} years", file=sys.stderr)
    return tally


def main(histories: int) -> bool:
    """Print the tallies, and tell whether every target is met."""
    total = Counter[str]()
    print("| Block | Window | Honest | Held | Warned | Large faults held | Smaller faults held |")
    for number, (name, years) in enumerate((name, years) for name in BLOCKS for years in WINDOWS):
        tally = Counter[str]()
        # Chance, which is what misleads the guard, matters less in a large block.
        repeats = histories if name == "small" else -(-histories // 4)
        for seed in range(100 * number, 100 * number + repeats):
            with tempfile.TemporaryDirectory() as folder:
                tally.update(one_history(Path(folder), BLOCKS[name], years, seed))
        total.update(tally)
        faults = (f"{tally[f'{size} held']} of {tally[size]}" for size in ("large", "small"))
        cells = (name, years, tally["honest"], tally["held"], tally["warned"], *faults)
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
    is_quiet = total["held"] <= total["honest"] / 100 and total["warned"] <= total["honest"] / 10
    return is_quiet and total["large held"] == total["large"]


if __name__ == "__main__":
    sys.exit(not main(int(sys.argv[1]) if sys.argv[1:] else 4))
