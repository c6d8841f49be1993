"""What changed between two runs: in the data, the study, the rates and the money."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.groups import ByGroup, describe_group, split
from mortalitylab.study.analysis.life_expectancy import HEADLINE_AGE
from mortalitylab.study.history.attribution import attribute
from mortalitylab.study.history.lookup import require_run
from mortalitylab.study.history.movements import movement_between
from mortalitylab.warehouse.folder import Folder
from mortalitylab.warehouse.history import RunHistory
from mortalitylab.warehouse.reading import query

Rows = list[dict[str, Any]]

_ULTIMATE = pl.col("policy_year").is_null()


@dataclass(frozen=True)
class Comparison:
    """Each part is a list of rows."""

    runs: tuple[int, int]
    files: Rows
    data: Rows
    study: Rows
    rates: Rows
    values: Rows
    movement: Rows
    warnings: list[str]


def compare(folder: Path, run_ids: Sequence[int]) -> Comparison:
    """Compare two runs; by default the last run with the published one before it."""
    runs = {row["run_id"]: row for row in query(folder, "FROM runs ORDER BY 1").to_dicts()}
    if not run_ids:
        last = max(runs)
        earlier = [n for n, run in runs.items() if n < last and run["status"] == "published"]
        if len(runs) < 2:
            raise InputError(f"{folder} has only one run, so there is nothing to compare.")
        run_ids = [max(earlier or sorted(runs)[:-1]), last]
    for run_id in run_ids:
        require_run(run_id, runs)
    if len(run_ids) != 2:
        raise InputError(f"Give two runs or none. The runs are: {', '.join(map(str, runs))}.")
    first, second = run_ids
    pair = (runs[first], runs[second])
    studies, hashes, versions = (
        [json.loads(run[column]) for run in pair]
        for column in ("study", "input_hashes", "versions")
    )
    stored = [RunHistory(partial(query, folder), run_id) for run_id in run_ids]
    cells = [each.public("exposure") for each in stored]
    by, later_by = (tuple(study["study"]["by"]) for study in studies)
    before, after = (Folder(folder.resolve()).run(run_id) for run_id in run_ids)
    values, notes = attribute(before, after)
    known = stored[1].staged("movement").filter(opening_run=first)
    movement, warnings = movement_between(before, after, known)
    # A model's table also has factors, so two tables are compared on the columns of both.
    columns = list(dict.fromkeys(name for run in stored for name in run.labels_of("life_table")))
    is_comparable = by == later_by and set(columns) <= set(stored[1].labels_of("exposure"))
    if not is_comparable:
        notes.append("The runs have different groups, so their tables are not compared.")
    return Comparison(
        (first, second),
        [
            {"file": name, "change": "changed" if old and new else "added" if new else "removed"}
            for name, old, new in _differences(*hashes)
        ],
        [
            _moved(f"rows {fate}", *(run[f"rows_{fate}"] for run in pair))
            for fate in ("read", "kept", "rejected", "outside")
        ]
        + list(_volumes(cells, by if by == later_by else ())),
        [
            {"key": key, "before": json.dumps(old), "after": json.dumps(new)}
            for key, old, new in _differences(
                *(study | {"version": each} for study, each in zip(studies, versions, strict=True))
            )
        ],
        [*_rates(cells[1], stored, columns), *_lapse_rates(stored)] if is_comparable else [],
        values,
        movement.to_dicts(),
        notes + warnings,
    )


def _differences(old: Any, new: Any, path: str = "") -> Iterator[tuple[str, Any, Any]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _differences(old.get(key), new.get(key), f"{path}.{key}" if path else key)
    elif old != new:
        yield path, old, new


def _moved(measure: str, before: float, after: float, group: str = "") -> dict[str, Any]:
    return {
        "group": group,
        "measure": measure,
        "before": float(before),
        "after": float(after),
        "change_percent": 100 * (after / before - 1) if before else None,
    }


def _volumes(cells: Sequence[pl.DataFrame], by: tuple[str, ...]) -> Iterator[dict[str, Any]]:
    old, new = (dict(split(each, by)) for each in cells)
    for key in sorted(old.keys() | new.keys()):
        for column in ("events", "central_exposure"):
            before, after = (
                float(run[key][column].sum()) if key in run else 0 for run in (old, new)
            )
            yield _moved(column.replace("_", " "), before, after, describe_group(by, key))


def _levels(cells: pl.DataFrame, before: pl.DataFrame, now: pl.DataFrame) -> tuple[float, float]:
    """The deaths that two tables give on the same exposure, at the ages that both hold."""
    forces = []
    for table in (before, now):
        rates = table.filter(pl.col("q") < 1).select("age", "policy_year", "q")
        ultimate = rates.filter(_ULTIMATE).select("age", ultimate="q")
        own = cells.join(rates, ["age", "policy_year"], "left", maintain_order="left")
        own = own.join(ultimate, "age", "left", maintain_order="left")
        forces.append(own.select(-(-pl.coalesce("q", "ultimate")).log1p()).to_series())
    exposure = cells["central_exposure"] * (forces[0] + forces[1]).is_not_null()
    return float((forces[0] * exposure).sum()), float((forces[1] * exposure).sum())


def _rates(
    cells: pl.DataFrame, runs: Sequence[RunHistory], by: Sequence[str]
) -> Iterator[dict[str, Any]]:
    columns = [run.labels_of("life_table") for run in runs]
    tables = [
        ByGroup(dict(split(run.public("life_table"), own)))
        for run, own in zip(runs, columns, strict=True)
    ]
    for key, exposure in split(cells, by):
        old, new = (
            each.get(tuple(key[by.index(name)] for name in own))
            for each, own in zip(tables, columns, strict=True)
        )
        if old is None or new is None:
            continue
        both = old.filter(_ULTIMATE)["age", "q", "e"].join(
            new.filter(_ULTIMATE)["age", "q", "e"], on="age", suffix="_after"
        )
        both = both.drop_nulls(["e", "e_after"])
        if both.is_empty():
            continue
        group = describe_group(by, key)
        yield _moved(
            "deaths on the later exposure",
            *_levels(exposure["age", "policy_year", "central_exposure"], old, new),
            group,
        )
        both = both.sort("age")
        headline = both.filter(pl.col("age") >= HEADLINE_AGE).row(0, named=True)
        yield _moved(
            f"life expectancy at {headline['age']}", headline["e"], headline["e_after"], group
        )
        for row in both.filter(pl.col("age") % 10 == 0, pl.col("age") <= 100).to_dicts():
            yield _moved(f"1000 q at {row['age']}", 1000 * row["q"], 1000 * row["q_after"], group)


def _lapse_rates(runs: Sequence[RunHistory]) -> Iterator[dict[str, Any]]:
    """Two tables of lapses, compared on the columns of both."""
    columns = [run.labels_of("lapse_table") for run in runs]
    old, new = (
        run.public("lapse_table").select(*own, "policy_year", "q")
        for run, own in zip(runs, columns, strict=True)
    )
    shared = [name for name in columns[0] if name in columns[1]]
    by = list(dict.fromkeys([*columns[0], *columns[1]]))
    both = old.join(new, [*shared, "policy_year"], nulls_equal=True).sort(*by, "policy_year")
    for *key, year, before, after in both[*by, "policy_year", "q", "q_right"].rows():
        group = describe_group(by, [value or "" for value in key])
        yield _moved(f"100 q in policy year {year}", 100 * before, 100 * after, group)
