"""VM-20's figures and formulas: credibility, margins, and grading into the industry table."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.tables.margins import read_figures
from mortalitylab.mortality.arrays import Floats
from mortalitylab.mortality.margins import Margin
from mortalitylab.study.methods.editions import Edition, Positive, read_edition

_AGES, _CREDIBILITY = ("age_from", "age_to"), ("credibility_from", "credibility_to")
_LAST_AGE = 120


class Vm20Figures(Edition):
    """The keys of figures/vm20.toml."""

    industry_table: str
    error_margin: Positive
    normal_score: Positive
    buhlmann_b: Positive
    buhlmann_c: Positive
    buhlmann_variance: Positive
    least_credibility: Positive
    sufficient_claims: Positive
    last_grading_age: int
    future_improvement_years: int
    company_margins: str
    industry_margins: str
    grading: str


class Sums(NamedTuple):
    """Over policies and policy years, for the amount b, the exposure f and the industry's q."""

    a: float  # of b f q
    b: float  # of b^2 f q
    c: float  # of (b f q)^2
    claims: float  # of b, for the deaths

    @property
    def ratio(self) -> float:
        """Actual to expected by amount, m."""
        return self.claims / self.a if self.a else 0.0

    @property
    def std_error(self) -> float:
        """That of the ratio."""
        variance = self.ratio * self.b - self.ratio**2 * self.c
        return math.sqrt(variance) / self.a if variance > 0 else 0.0


@dataclass(frozen=True, eq=False)
class Vm20:
    """One edition of the rule."""

    figures: Vm20Figures
    company: pl.DataFrame
    industry: pl.DataFrame
    grading: pl.DataFrame

    def limited_fluctuation(self, sums: Sums) -> float:
        """Z by that method."""
        allowed = self.figures.error_margin * sums.ratio / self.figures.normal_score
        return min(1.0, allowed / sums.std_error) if sums.std_error else 0.0

    def buhlmann(self, sums: Sums) -> float:
        """Z by that method."""
        figures, (a, b, c, _) = self.figures, sums
        noise = max(figures.buhlmann_b * b - figures.buhlmann_c * c, 0)
        return a / (a + noise / (figures.buhlmann_variance * a)) if a else 0.0

    def company_margin(self, method: str, percent: int) -> Margin:
        """By attained age, for a whole percentage of credibility."""
        rows = _for_credibility(self.company.filter(method=method), percent)
        return _by_age(rows, f"{self.figures.company_margins} for {method} at {percent}%")

    def industry_margin(self) -> Margin:
        """By attained age."""
        return _by_age(self.industry, self.figures.industry_margins)

    def limits(self, percent: int) -> tuple[int, int, int]:
        """The manual's A, B and C for a whole percentage of credibility."""
        rows = _for_credibility(self.grading, percent)
        if rows.height != 1:
            raise InputError(f"{self.figures.grading} needs one row for credibility {percent}%.")
        a, b, c = map(int, rows["a", "b", "c"].row(0))
        return a, b, c

    def company_weight(self, issue_age: Any, policy_year: Any, e: int, g: int) -> Floats:
        """1 up to policy year E and 0 after G, each of which ends by the last grading age."""
        years_left = self.figures.last_grading_age - np.asarray(issue_age)
        e_x, g_x = np.minimum(e, years_left), np.minimum(g, years_left)
        return np.asarray(np.clip((g_x + 1 - policy_year) / (g_x + 1 - e_x), 0, 1))


def read_vm20(path: str | None, sources: Sources) -> Vm20:
    """The shipped edition, or the user's."""
    figures, files = read_edition(Vm20Figures, "vm20", path, sources)

    def read(key: str, *numbers: str, words: tuple[str, ...] = ()) -> pl.DataFrame:
        return read_figures(*files[key], f"VM-20's {key.replace('_', ' ')}", numbers, words)

    return Vm20(
        figures,
        read("company_margins", *_AGES, *_CREDIBILITY, "margin_percent", words=("method",)),
        read("industry_margins", *_AGES, "margin_percent"),
        read("grading", *_CREDIBILITY, "a", "b", "c"),
    )


def _for_credibility(rows: pl.DataFrame, percent: int) -> pl.DataFrame:
    return rows.filter(
        pl.lit(percent).is_between(pl.col("credibility_from"), pl.col("credibility_to"))
    )


def _by_age(rows: pl.DataFrame, name: str) -> Margin:
    first, last, percent = rows.sort("age_from")[*_AGES, "margin_percent"].to_numpy().T
    if not rows.height or last[-1] < _LAST_AGE or (first != [0, *(last[:-1] + 1)]).any():
        raise InputError(f"{name} needs one margin for each age from 0 to {_LAST_AGE}.")
    return Margin.by_age(dict(zip(map(int, first), percent / 100, strict=True)))
