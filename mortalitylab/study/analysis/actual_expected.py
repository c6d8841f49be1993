"""A study's experience against its expected bases, and what drives it."""

import re
from dataclasses import replace
from itertools import pairwise, starmap
from typing import Any

import numpy as np
import polars as pl

from mortalitylab.diagnostics import Diagnostic, Diagnostics, Personal
from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.estimation.credibility import buhlmann_straub, limited_fluctuation
from mortalitylab.estimation.expected import expected_events, summands, with_ratios
from mortalitylab.estimation.measured import as_reported
from mortalitylab.estimation.regression import EmptyLevelError, Regression, poisson_regression
from mortalitylab.groups import split
from mortalitylab.ingest.options import Scope
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.outputs.report.stored import BLANK
from mortalitylab.study.config.standards import ExpectedBasis, suited

_MOST_LEVELS = 200  # beyond this a regression's design would not fit in memory


def with_expected(
    cells: pl.DataFrame,
    basis: ExpectedBasis,
    scope: Scope,
    age_basis: str,
    diagnostics: Diagnostics,
) -> pl.DataFrame:
    """Cells with staged label names, and their expected events on a basis."""
    mortality, by_policy_year = basis.mortality, basis.options.rates
    name = mortality.name
    if by_policy_year and cells["policy_year"].has_nulls():
        raise InputError(f"{name} has rates by policy year, and the cells have none.")
    if not by_policy_year and cells["age"].has_nulls():
        raise InputError(f"{name} has rates by age, and the data has no ages.")
    if mortality.scales and cells["year"].has_nulls():
        raise InputError(f"{name} has improvement, and the data has no calendar years.")
    labels = [label for label in scope.labels if label in mortality.by]
    staged = {label: column for column, label in scope.label_names.items()}
    parts = []
    for key, part in split(cells, [staged[label] for label in labels]):
        group = dict(zip(labels, key, strict=True))
        model = mortality.model(group, age_basis, part["year"][0], diagnostics)
        model = suited(model, name, not part["policy_year"].has_nulls(), diagnostics)
        ages = part["age"]
        if by_policy_year:  # the last rate carries on
            place = (pl.col("policy_year") - 1).clip(upper_bound=len(by_policy_year) - 1)
            part = part.with_columns(age=place)
        rated = expected_events(part, model, method=scope.method, _diagnostics=diagnostics)
        parts.append(rated.with_columns(ages))
    return pl.concat(parts)


def ratios(cells: pl.DataFrame, scope: Scope, band: int) -> pl.DataFrame:
    """Actual against expected in each group: in all, and by each factor and clock in turn."""
    by = label_columns(len(scope.by))
    factors = zip(scope.factors, label_columns(len(scope.labels))[len(by) :], strict=True)
    # Each view's level is a label or a number.
    views: dict[str, list[pl.Expr]] = {"all": []}
    views |= {name: [pl.col(column).alias("label")] for name, column in factors}
    views["age"] = [(pl.col("age") // band * band).alias("number")]
    clocks = [name for name in ("policy_year", "year") if cells[name].count()]
    views |= {name: [pl.col(name).alias("number")] for name in clocks}
    rows = _ratios_in_views(cells, by, list(views.values()))
    if "share_reported" in cells.columns:
        without = _ratios_in_views(as_reported(cells), by, list(views.values()))
        rows = rows.hstack(without.select(pl.col("^ratio(_amount)?$").name.suffix("_as_reported")))
    name, number = pl.lit(pl.Series(list(views))).gather("view"), pl.col("number")
    banded = pl.when((name == "age") & (band > 1)).then(
        pl.format("{}-{}", number, number + band - 1)
    )
    level = pl.coalesce("label", banded, number.cast(pl.String))
    return (
        rows.with_columns(pl.col(by).fill_null(""), factor_name=name, factor_level=level)
        .hstack(_credibility(rows, by))
        .drop("view", "label", "number")
        .rename(lambda name: name.replace("ratio", "ae"))
    )


def _ratios_in_views(
    cells: pl.DataFrame, by: list[str], views: list[list[pl.Expr]]
) -> pl.DataFrame:
    """A row for each group, `view` and level. Each cell's terms are worked out once for all."""
    terms = summands(cells, by)
    cells = cells.with_columns(**terms, view=0)
    parts = [
        cells.group_by(*by, "view", *level).agg(pl.sum(*terms)).with_columns(view=view)
        for view, level in enumerate(views)
    ]
    levels = pl.DataFrame(schema={"label": pl.String, "number": pl.Int32})
    totals = pl.concat([*parts, levels], how="diagonal_relaxed")
    return with_ratios(totals.sort(*by, "view", "label", "number"))


def _credibility(rows: pl.DataFrame, by: list[str]) -> pl.DataFrame:
    """Each level's credibility: against the basis by limited fluctuation, and against its peers."""
    columns: dict[str, Any] = {}
    for weight, events in (("", "events"), ("_amount", "effective_events")):
        if events in rows.columns:
            ratio = rows[f"ratio{weight}"].to_numpy()
            # A level that expects nothing has no ratio, and so earns no credibility.
            own = limited_fluctuation(np.nan_to_num(ratio), np.where(ratio >= 0, rows[events], 0))
            columns |= {f"credibility{weight}": own.z, f"credible_ratio{weight}": own.estimate}
    ratio, expected = rows["ratio", "expected_events"].fill_null(0).to_numpy().T
    pooled = np.full((2, rows.height), np.nan)
    starts = rows.select(pl.struct(*by, "view").is_first_distinct().arg_true()).to_series()
    for peers in starmap(slice, pairwise([*starts, rows.height])):
        if np.count_nonzero(expected[peers]) > 1:
            pooled[:, peers] = buhlmann_straub(ratio[peers], expected[peers])[:2]
    columns |= {"buhlmann_credibility": pooled[0], "buhlmann_ratio": pooled[1]}
    return pl.DataFrame(columns, nan_to_null=True)


def risk_factors(
    cells: pl.DataFrame, scope: Scope, diagnostics: Diagnostics
) -> pl.DataFrame | None:
    """A Poisson regression on every label, with a basis's expected events as the offset."""
    cells, terms = varying_labels(cells, scope)
    if not terms:
        return None
    found = Diagnostics()
    try:
        if sum(cells[term].n_unique() for term in terms) > _MOST_LEVELS:
            raise ConvergenceError(f"the labels have over {_MOST_LEVELS} values between them")
        reference = commonest(cells, terms, pl.col("expected_events").sum())
        fit = poisson_regression(
            cells, terms, reference=reference, weight=scope.weight, _diagnostics=found
        )
    except (ConvergenceError, InputError) as error:
        warn_of_no_regression("Poisson", error, scope, diagnostics)
        return None
    # Events in cells with no rate have a warning of their own.
    diagnostics.extend(
        in_users_names(each, scope) for each in found if each.code == "terms_aliased"
    )
    return coefficient_rows("poisson", fit, reference, scope)


def warn_of_no_regression(
    kind: str, error: Exception, scope: Scope, diagnostics: Diagnostics
) -> None:
    """Say why a regression is not in the results, in the user's names for the labels."""
    text, reason = f"There is no {kind} regression: ", _named(str(error), scope)
    if isinstance(error, EmptyLevelError):  # the level may be one person's
        unnamed = _named(str(EmptyLevelError(error.args[0], "[withheld]")), scope)
        diagnostics.warn("no_regression", text + "<level>", level=Personal(reason, unnamed))
    else:
        diagnostics.warn("no_regression", text + reason)


def in_users_names(found: Diagnostic, scope: Scope) -> Diagnostic:
    """A regression's finding, with the user's names for labels."""
    message, shareable = (_named(text, scope) for text in (found.message, found.shareable))
    return replace(found, message=message, shareable=shareable)


def _named(message: str, scope: Scope) -> str:
    return re.sub(r"label_\d+", lambda match: scope.label_names.get(match[0], match[0]), message)


def varying_labels(rows: pl.DataFrame, scope: Scope) -> tuple[pl.DataFrame, list[str]]:
    """The rows with blank labels named, and the labels that have more than one value."""
    rows = rows.with_columns(pl.col(column).fill_null(BLANK) for column in scope.label_names)
    return rows, [column for column in scope.label_names if rows[column].n_unique() > 1]


def commonest(rows: pl.DataFrame, terms: list[str], size: pl.Expr) -> dict[str, object]:
    """Each label's largest level, which is the steadiest to measure the others from."""
    return {
        term: rows.group_by(term).agg(size=size).sort("size", term, descending=[True, False])[0, 0]
        for term in terms
    }


def coefficient_rows(
    model: str, fit: Regression, reference: dict[str, object], scope: Scope
) -> pl.DataFrame:
    """Rows for `risk_factors`."""
    term = pl.col("term")
    return fit.coefficients.select(
        "coefficient",
        "std_error",
        "p_value",
        model=pl.lit(model),
        factor_name=term.replace(scope.label_names),
        factor_level="level",
        reference_level=term.replace_strict(reference, default=None, return_dtype=pl.String),
        relative_risk="ratio",
        relative_risk_low="ratio_low",
        relative_risk_high="ratio_high",
    )
