"""What of one run may be shared. A table is left out unless it is named here."""

from collections.abc import Iterator

import polars as pl

from mortalitylab.outputs.report.observed.experience import without_thin_levels
from mortalitylab.outputs.report.stored import CLOCKS, StoredRun
from mortalitylab.outputs.report.thin_levels import FEWEST_LIVES
from mortalitylab.outputs.report.valuation.values import total
from mortalitylab.outputs.sharing.pooling import (
    FEWEST_CLAIMS,
    lives_in,
    pooled_keys,
    with_claims_pooled,
)
from mortalitylab.warehouse.tables import TABLES

Frames = Iterator[tuple[str, pl.DataFrame]]  # staged rows, by the name of their table

# Fitted figures, which are shared for every group that is large enough to be named.
_FITTED = (
    *("life_table", "lapse_table", "headline_expectancy", "standard_rates", "rates_by_year"),
    *("candidates", "candidate_rates"),
)
# For each file that is valued: its tables of totals, and then those on the file as a whole.
_VALUED = {
    "policies": (["valuation_totals"], ["valuation_cashflows", "capital"]),
    "members": (
        ["pension_totals", "pension_tranches"],
        ["pension_cashflows", "pension_sensitivities", "pension_funding", "pension_basis"],
    ),
}
_BY_MEASURE = ("scenarios", "movement", "intervals", "margin_cost", "candidate_values")
_PENSION_MEASURES = ("liability", "normal_cost", "future_service", "future_pay")
# A pooled row has the mean of these columns, by these weights, and the sum of any other number.
_MEANS = {
    "share_reported": "central_exposure",
    "year_weight": "central_exposure",
    "liability_duration": "liability",
}
SHARED_TABLES = (
    *("exposure", "experience", "actual_to_expected", "crude_rates", "risk_factors"),
    *_FITTED,
    *(name for tables in _VALUED.values() for names in tables for name in names),
    *("pension_expectancies", *_BY_MEASURE),
)


def aggregates(run: StoredRun) -> dict[str, pl.DataFrame]:
    """The staged rows of each table that has any to share."""
    return {name: rows for name, rows in (*_experience(run), *_values(run)) if rows.height}


def _experience(run: StoredRun) -> Frames:
    cells, labels = run.rows("exposure"), list(run.labels.values())
    if lives_in(cells.with_columns(whole=0), ["whole"])["lives"].sum() < FEWEST_LIVES:
        return
    # The last key is the first to be pooled.
    clocks = ["age", "year", "policy_year"] if run.is_of_deaths else ["policy_year", "year", "age"]
    keys = [*labels, *clocks]
    pooled = pooled_keys(cells, keys, lives_in)
    yield "exposure", with_claims_pooled(_summed(cells.with_columns(pooled), keys), labels)

    places = cells[keys].hstack(pooled.rename(lambda key: f"pooled_{key}"))
    rated = run.rows("experience").join(places.unique(keys), keys, nulls_equal=True)
    rated = rated.drop(keys).rename(lambda name: name.removeprefix("pooled_"))
    # Where a basis has rates for only part of a pool, the rest is in no ratio.
    has_rate = pl.col("expected_events").is_not_null()
    rated = _summed(rated.filter(has_rate | ~has_rate.any().over("basis", *keys)), ["basis", *keys])
    bases = [with_claims_pooled(own, labels) for own in rated.partition_by("basis")]
    yield "experience", pl.concat(bases or [rated])

    # A group that covers for a small one has no figures of its own, or they would show the other's.
    renamed = pl.any_horizontal(
        False, *(pl.col(k).ne_missing(pl.col(f"pooled_{k}")) for k in run.keys)
    )
    hidden = {tuple(v or "" for v in row[: len(run.keys)]) for row in places.filter(renamed).rows()}
    shown = {key: own for key, own in run.groups("exposure").items() if key not in hidden}
    if shown:
        yield "actual_to_expected", pl.concat(_ratios(run, key, own) for key, own in shown.items())
    if shown and not run.weight:  # by amount, a rate with one claim gives its amount
        yield (
            "crude_rates",
            pl.concat(_crude(run.of(key, "crude_rates"), shown[key]) for key in shown),
        )
    yield "risk_factors", without_thin_levels(run, run.rows("risk_factors"), cells, covered=True)
    for name in _FITTED:
        if name != "standard_rates" or run.study["graduation"]["standard"]:  # not only `below`
            yield name, _without_small_groups(run, name)


def _without_small_groups(run: StoredRun, table: str) -> pl.DataFrame:
    """A table's rows, less those of a `by` group or a factor's level with too few lives."""
    rows = run.rows(table)
    for keys in (run.keys, *([label] for label in run.labels.values())):
        if keys and {*keys} <= {*rows.columns}:
            small = lives_in(run.rows("exposure"), keys).filter(pl.col("lives") < FEWEST_LIVES)
            rows = rows.join(small, keys, "anti", nulls_equal=True, maintain_order="left")
    return rows


def _ratios(run: StoredRun, key: tuple[str, ...], cells: pl.DataFrame) -> pl.DataFrame:
    """One group's A/E, less its small levels and the amounts of one or two claims."""
    rows = without_thin_levels(run, run.of(key, "actual_to_expected"), cells, covered=True)

    def is_large(name: str, level: str | None) -> bool:
        if name not in CLOCKS:
            return True
        first, _, last = (level or "0").partition("-")
        own = cells.filter(pl.col(name).is_between(int(first), int(last or first)))
        return bool(lives_in(own, [name])["lives"].ge(FEWEST_LIVES).any())

    large = [is_large(*row) for row in rows["factor_name", "factor_level"].rows()]
    is_few = pl.col("events").is_between(0, FEWEST_CLAIMS, closed="none")
    claims = pl.col("^(events_amount|.*ae_amount.*|effective_events|credibility_amount)$")
    return rows.filter(pl.Series(large, dtype=pl.Boolean)).with_columns(
        pl.when(~is_few).then(claims)
    )


def _crude(rates: pl.DataFrame, cells: pl.DataFrame) -> pl.DataFrame:
    clock = "policy_year" if rates["policy_year"].count() else "age"
    large = lives_in(cells, [clock]).filter(pl.col("lives") >= FEWEST_LIVES)
    return rates.join(large, clock, "semi", maintain_order="left")


def _values(run: StoredRun) -> Frames:
    shared = []
    for count, (totals, wholes) in _VALUED.items():
        if run.rows(totals[0])[count].sum() < FEWEST_LIVES:
            continue
        shared.append(count)
        for name in totals:
            yield name, _totals(run.rows(name), count)
        for name in wholes:
            yield name, _whole(run, name)
    if "members" in shared:
        yield "pension_expectancies", _without_small_groups(run, "pension_expectancies")
    file = pl.when(pl.col("measure").is_in(_PENSION_MEASURES)).then(pl.lit("members"))
    for name in _BY_MEASURE if shared else ():
        yield name, run.rows(name).filter(file.otherwise(pl.lit("policies")).is_in(shared))


def _totals(rows: pl.DataFrame, count: str) -> pl.DataFrame:
    """Pooled by our own columns, such as the status, and within those by the user's."""
    keys = sorted(rows.select(pl.col(pl.String)).columns, key=lambda key: key.startswith("label_"))
    if "tranche" in keys:  # a member is in several, so the tranches cannot be pooled
        rows = rows.filter(pl.sum(count).over("tranche") >= FEWEST_LIVES)
    pooled = pooled_keys(rows, keys, lambda part, by: part.group_by(by).agg(lives=pl.sum(count)))
    return _summed(rows.with_columns(pooled), keys)


def _whole(run: StoredRun, table: str) -> pl.DataFrame:
    """A table's rows for the whole file, since a group or a tranche may be one person."""
    rows = run.rows(table)
    if TABLES[table].labels == "none":
        return rows
    keys = [name for name in ("assumption", "projection_year", "projection_month") if name in rows]
    return _summed(rows, keys)


def _summed(rows: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    numbers = [n for n, kind in rows.schema.items() if kind.is_numeric() and n not in keys]
    sums = [
        ((pl.col(name) * pl.col(weight)).sum() / pl.sum(weight)).fill_nan(None).alias(name)
        if (weight := _MEANS.get(name)) and rows[name].count()
        else total(name)
        for name in numbers
    ]
    return rows.group_by(keys).agg(sums).sort(keys, nulls_last=True)
