"""Fits four models to population.csv, and values an annuity on each one's forecast."""

from pathlib import Path

import polars as pl

import mortalitylab as ml
from mortalitylab import experience

cells = pl.read_csv(Path(__file__).with_name("population.csv"))
latest = experience.graduate(cells.filter(year=2024)).to_table(base_year=2024)


def describe(name: str, table: ml.MortalityModel) -> None:
    life = table.life(65)
    print(f"{name:<15}{life.expectation():>12.2f}{ml.annuity(life).value(0.04):>15.3f}")


print(f"{'65 in 2025':<15}{'expectation':>12}{'annuity at 4%':>15}")
describe("no improvement", latest)
for model in ("lee_carter", "cbd", "m7", "apc"):
    forecast = experience.fit_projection(cells, model)
    describe(model, ml.GenerationalTable(latest, forecast, year=2025))
