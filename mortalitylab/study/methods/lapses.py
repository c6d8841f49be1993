"""The table of a lapse study: each group smoothed over policy years, or one model of them all."""

from collections.abc import Sequence
from functools import partial, reduce

import numpy as np
import polars as pl

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.estimation.measured import as_measured
from mortalitylab.graduation.gate import Check, check_lapses
from mortalitylab.graduation.lapses import YEAR, find_shock_years, fit_lapses
from mortalitylab.graduation.model.terms import AGE, factors_of, read_terms
from mortalitylab.graduation.options import GraduationOptions, OverrideOptions, ValidationOptions
from mortalitylab.graduation.overrides import FOR_LIFE, applies_to
from mortalitylab.graduation.task import rows_for_fits
from mortalitylab.groups import describe_group, normal_name, split
from mortalitylab.ingest import limits
from mortalitylab.ingest.options import Scope
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.study.analysis.allowances import with_allowances
from mortalitylab.study.methods.attempts import Graduations
from mortalitylab.study.methods.overrides import override_row
from mortalitylab.study.steps.exposure import Exposure
from mortalitylab.study.steps.result import log

_METHODS = ("whittaker", "model")
_KEYS = ("method", "terms", "order", "smoothing", "shock_years")
_MEASURES = ("count", "events", "exposure", "anniversary_events", "anniversary_exposure")
_OWN = ("q", "q_low", "q_high", "anniversary_share", "source")

Terms = Sequence[tuple[str, ...]]


def graduate_lapses(
    options: GraduationOptions, overrides: Sequence[OverrideOptions], exposure: Exposure
) -> Graduations:
    """Rows for `lapse_table`, and the checks of them. A fit that fails is the gate's to report."""
    log.info("Graduating (%s)", options.method)
    scope, diagnostics = exposure.scope, Diagnostics()
    if not _can_graduate(options, exposure, diagnostics):
        return Graduations([], diagnostics=diagnostics)
    by, terms = label_columns(len(scope.by)), _terms(options, scope)
    labels = [name for name in scope.label_names if name in (*by, *factors_of(terms))]
    cells = _cells(exposure, labels)
    apart = [] if options.method == "model" else by
    tables, fits, freedom, sizes = [], [], 0.0, {}
    for key, own in split(cells, apart):
        name = describe_group(scope.by[: len(key)], key)
        sizes[name] = float(own["count"].sum())
        try:
            table, figures = _table(own, labels, terms, options, diagnostics.about(name))
        except ConvergenceError as error:
            detail = f"{name}: {error}".removeprefix(": ").rstrip(".")
            failed = Check("converged", None, None, "fail", detail)
            return Graduations([], judge=partial(_only, failed), diagnostics=diagnostics)
        named = {label: pl.lit(value) for label, value in zip(apart, key, strict=True)}
        fitted_to = pl.lit(f"policy years {table[YEAR].min()!s} to {table[YEAR].max()!s}")
        fits.append(
            rows_for_fits(options.method, **figures).with_columns(fitted_to=fitted_to, **named)
        )
        tables.append(table)
        freedom += figures["edf"]
    rows = pl.concat(tables)
    table = _reaching(rows, labels, overrides)
    names, reasons = {column: scope.label_names[column] for column in labels}, []
    for number, override in enumerate(overrides, 1):
        table, reason = _overridden(table, names, number, override)
        reasons.append(pl.DataFrame([reason]))
    _warn_if_a_shock_carries_on(rows, table, labels, diagnostics)
    return Graduations(
        [],
        judge=partial(check_lapses, rows, sizes, freedom),
        tables={
            "lapse_table": [table.drop_nulls("q").select(*labels, YEAR, *_OWN)],
            "fits": fits,
            "overrides": reasons,
        },
        diagnostics=diagnostics,
    )


def _warn_if_a_shock_carries_on(
    fitted: pl.DataFrame, table: pl.DataFrame, labels: list[str], diagnostics: Diagnostics
) -> None:
    """A valuation carries a table's last rate on, which is absurd if that rate is a shock."""
    ends = zip(split(fitted, labels), split(table, labels), strict=True)
    years = {
        observed[YEAR][-1]
        for (_, observed), (_, final) in ends
        if observed["source"][-1] == "shock" and final["source"][-1] != "override"
    }
    if years:
        diagnostics.warn(
            "shock_carries_on",
            f"The last policy year observed, {min(years)}, is a shock year, and a valuation "
            "carries the last rate on. Set the later years with an [[override]], as in "
            f"policy_years = [{min(years) + 1}, {FOR_LIFE}].",
        )


def _only(check: Check, _: ValidationOptions) -> list[Check]:
    return [check]


def _can_graduate(options: GraduationOptions, exposure: Exposure, diagnostics: Diagnostics) -> bool:
    """Warn of whatever in [graduation] cannot apply to these exits."""
    reason = ""
    if exposure.cells[YEAR].has_nulls():
        reason = "the data has no policy years, which need an issue_date or a policy_year"
    elif options.method not in _METHODS:
        reason = f'method = "{options.method}" is for deaths; use "whittaker" or "model"'
    if reason:
        message = f"[graduation] has no effect, and there are only crude rates: {reason}."
        diagnostics.warn("no_lapse_table", message)
    elif unused := [key for key in options.model_dump(exclude_defaults=True) if key not in _KEYS]:
        listed = ", ".join(f"graduation.{key}" for key in unused)
        diagnostics.warn("keys_unused", f"These have no effect on a table of lapses: {listed}.")
    return not reason


def _terms(options: GraduationOptions, scope: Scope) -> Terms:
    """In staged names. The curve of policy year is always there, and so is each `by` column."""
    if options.method != "model":
        return []
    staged = {label: column for column, label in scope.label_names.items()} | {YEAR: YEAR}
    terms = read_terms([*scope.by, *options.terms], scope.labels)
    if any(AGE in term for term in terms):
        raise InputError(
            "graduation.terms names age, and a table of lapses is by policy year and factors. "
            "Put issue ages into bands with data.bands, and name that factor."
        )
    return [tuple(staged[name] for name in term) for term in terms if term != (YEAR,)]


def _cells(exposure: Exposure, labels: list[str]) -> pl.DataFrame:
    """`events` out of `exposure` by label and policy year, and the same on the anniversary.

    Amounts are in units of E[amount^2] / E[amount], so that they vary as counts do.
    """
    scope = exposure.scope
    cells = as_measured(with_allowances(scope, exposure.frames, anniversaries=True))
    if "anniversary_events" not in cells.columns:  # grouped data
        cells = cells.with_columns(anniversary_events=0.0, anniversary_exposure=0.0)
    sums = cells.group_by(*labels, YEAR).agg(pl.col("^(.*events|.*_exposure).*$").sum())
    suffix, unit = "", pl.lit(1.0)
    if scope.weight == "amount":
        plain, squared = (
            pl.col("central_exposure_amount"),
            pl.col("central_exposure_amount_squared"),
        )
        suffix = "_amount"
        unit = pl.when(squared > 0).then(squared / plain).otherwise(squared.sum() / plain.sum())
    events, central = pl.col(f"events{suffix}"), pl.col(f"central_exposure{suffix}")
    initial = pl.col(f"initial_exposure{suffix}")
    if scope.method == "exact":  # what gives that method's rate
        initial = (
            pl.when(events > 0).then(events / (1 - (-events / central).exp())).otherwise(central)
        )
    rows = sums.select(
        *labels,
        YEAR,
        pl.col("^anniversary_.*$") / unit,
        count="events",
        events=events / unit,
        exposure=initial / unit,
    )
    if scope.method != "product_limit":
        return rows
    # A partly observed year's rate is less precise than its exposure suggests: Greenwood says how.
    keys = [*label_columns(len(scope.by)), YEAR]
    sizes = exposure.frames["timing"].select(
        *keys[:-1], "size", policy_year=pl.col("rate_year").cast(rows[YEAR].dtype)
    )
    share = (pl.col("size") / pl.sum("exposure").over(keys)).fill_nan(1).fill_null(1).clip(0, 1)
    rows = rows.join(sizes, keys, "left", nulls_equal=True)
    return rows.with_columns(pl.col("^(anniversary_)?(events|exposure)$") * share).drop("size")


def _table(
    cells: pl.DataFrame,
    labels: list[str],
    terms: Terms,
    options: GraduationOptions,
    diagnostics: Diagnostics,
) -> tuple[pl.DataFrame, dict[str, float]]:
    """Rates for every combination of the labels, from the first year observed to the last."""
    rows = _every_combination(cells, labels)
    shocks = options.shock_years
    if shocks is None:
        parts = [rows, *(part for name in factors_of(terms) for part in rows.partition_by(name))]
        shocks = tuple(sorted({year for part in parts for year in find_shock_years(part)}))
    if shocks := tuple(year for year in shocks if rows.filter(policy_year=year)["exposure"].sum()):
        listed = ", ".join(map(str, shocks))
        diagnostics.note("shock_years", f"Policy years kept out of the smoothing: {listed}.")
    order, smoothing = (
        each[0] if isinstance(each, tuple) else each for each in (options.order, options.smoothing)
    )
    fit = partial(
        fit_lapses, terms=terms, shock_years=shocks, order=int(order or 2), smoothing=smoothing
    )
    whole = fit(rows)
    share = np.zeros(rows.height)
    if (closing := _on_anniversary(rows))["events"].sum():
        share = fit(closing).rates["q"].to_numpy()
    source = (
        pl.when(pl.sum("exposure").over(YEAR) == 0)
        .then(pl.lit("extrapolated"))
        .when(pl.col(YEAR).is_in(list(shocks)))
        .then(pl.lit("shock"))
        .otherwise(pl.lit("fitted"))
    )
    table = rows.hstack(whole.rates).with_columns(anniversary_share=share, source=source)
    return table, {"lambda": whole.smoothing, "edf": whole.degrees_of_freedom}


def _on_anniversary(rows: pl.DataFrame) -> pl.DataFrame:
    """Each row's lapses as `exposure`, and those on the anniversary as `events`.

    The share comes from the two rates, since a window may cut off more of one part than the other.
    """
    q = (pl.col("events") / pl.col("exposure")).clip(upper_bound=1)
    last = pl.col("anniversary_events") / pl.col("anniversary_exposure")
    counted = pl.col("anniversary_events") / pl.col("events")
    share = pl.when(q < 1, last < 1).then(last * (1 - q) / ((1 - last) * q)).otherwise(counted)
    lapses = pl.col("events") * (pl.col("anniversary_exposure") > 0)
    return rows.with_columns(events=lapses * share.fill_nan(0).clip(0, 1), exposure=lapses)


def _every_combination(cells: pl.DataFrame, labels: list[str]) -> pl.DataFrame:
    seen = cells.filter(pl.col("exposure") + pl.col("events") > 0)[YEAR].sort()
    if seen.is_empty():
        raise ConvergenceError("No policy year has any exposure.")
    years = pl.int_range(seen[0], seen[-1] + 1, dtype=pl.Int32, eager=True).to_frame(YEAR)
    levels = [cells.select(name).unique() for name in labels]
    remedy = "Take a factor out of graduation.terms, or put its values into bands."
    size = int(np.prod([float(each.height) for each in levels]))
    limits.within(limits.GROUPS, size, "The model", "tables", remedy)
    keys = [*labels, YEAR]
    grid = reduce(partial(pl.DataFrame.join, how="cross"), [*levels, years])
    rows = grid.join(cells, keys, "left", nulls_equal=True)
    return rows.with_columns(pl.col(_MEASURES).fill_null(0)).sort(keys)


def _reaching(
    table: pl.DataFrame, labels: list[str], overrides: Sequence[OverrideOptions]
) -> pl.DataFrame:
    """The table with a row for every year that an override names, and for the year after.

    A later year has the last rate. An earlier one has none until an override sets it.
    """
    spans = [each.policy_years for each in overrides if each.policy_years]
    if not spans:
        return table
    last = min(max(end + 1 if end < FOR_LIFE else start for start, end in spans), FOR_LIFE)
    rates, parts = ["q", "q_low", "q_high"], []
    for _, own in split(table, labels):
        years = pl.int_range(1, max(last, own[YEAR][-1]) + 1, dtype=pl.Int32, eager=True)
        rows = years.to_frame(YEAR).join(own, YEAR, "left", maintain_order="left")
        parts.append(
            rows.with_columns(
                pl.col(rates).forward_fill(),
                pl.col(*labels, "anniversary_share").forward_fill().backward_fill(),
                pl.col("exposure").fill_null(0),
                pl.col("source").fill_null("extrapolated"),
            )
        )
    return pl.concat(parts)


def _overridden(
    table: pl.DataFrame, names: dict[str, str], number: int, override: OverrideOptions
) -> tuple[pl.DataFrame, dict[str, object]]:
    """The table with an override laid over it, and the override's own row."""
    if override.ages or not set(map(normal_name, override.group)) <= set(
        map(normal_name, names.values())
    ):
        raise InputError(
            f"Override {number} is of a table of lapses, so it takes policy_years and a group by "
            f"any of its columns: {', '.join(names.values()) or 'it has none'}."
        )
    first, last = override.policy_years or (1, np.inf)
    chosen = pl.Series(
        first <= row[YEAR] <= last and applies_to(override, {names[n]: row[n] or "" for n in names})
        for row in table.to_dicts()
    )
    if override.multiple:
        chosen &= table["q"].is_not_null()
    if not chosen.any():
        raise InputError(
            f"Override {number} sets no rate: the table has none for its group and years."
        )
    new = {
        name: (pl.col(name) * override.multiple).clip(0, 1) if override.multiple else override.q
        for name in ("q", "q_low", "q_high")
    } | {"source": pl.lit("override")}
    after = table.with_columns(
        pl.when(chosen).then(value).otherwise(name).alias(name) for name, value in new.items()
    )
    expected = (
        float(each.filter(chosen).select(pl.col("q").fill_null(0).dot("exposure")).item())
        for each in (table, after)
    )
    return after, override_row(number, override, int(chosen.sum()), *expected)
