"""A fitted model: its effects, its predictions and its tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import polars as pl

from mortalitylab import display
from mortalitylab.diagnostics import AS_WARNINGS, Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.estimation.arrays import columns, normal_score, require
from mortalitylab.estimation.expected import table_rates
from mortalitylab.graduation.curve import log_force, with_interval
from mortalitylab.graduation.layout import Table
from mortalitylab.graduation.model.design import Codes, Design
from mortalitylab.graduation.model.penalised import PenalisedFit
from mortalitylab.graduation.model.tables import combination_sampler
from mortalitylab.graduation.model.terms import AGE, CLOCKS, POLICY_YEAR, Term
from mortalitylab.graduation.model.variables import Variables, whole
from mortalitylab.graduation.options import Closing
from mortalitylab.graduation.task import completer
from mortalitylab.groups import ByColumns, split
from mortalitylab.mortality.arrays import Floats, check_choice
from mortalitylab.mortality.generational import GenerationalTable
from mortalitylab.mortality.model import AgeBasis

Standard = Table | GenerationalTable

_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class RatingModel:
    """One fit across all groups, as `fit_model` returns it.

    Attributes
    ----------
    degrees_of_freedom
        The effective number of parameters, which shrinkage makes less than their count.
    dispersion
        The variance of the deaths over that of a Poisson count.
    log_likelihood
        The Poisson log-likelihood of the cells as given. It is None by amount.
    """

    degrees_of_freedom: float
    dispersion: float
    log_likelihood: float | None
    _variables: Variables
    _design: Design
    _estimate: PenalisedFit
    _reference: Mapping[str, int]  # the code of each variable that effects are measured from
    _observed: tuple[int, int]  # the first and last age with exposure
    _own_curve: bool
    _standards: ByColumns[Standard] | None = None

    @property
    def ages(self) -> tuple[int, int]:
        """The first and last age fitted."""
        return self._variables.ages

    @property
    def aic(self) -> float | None:
        """Akaike's information criterion, with the effective number of parameters."""
        value = self.log_likelihood
        return None if value is None else 2 * self.degrees_of_freedom - 2 * value

    @cached_property
    def effects(self) -> pl.DataFrame:
        """Each term's `multiple` of the force, with `multiple_low` and `multiple_high` at 95%.

        A row is for a `term` at a `level`, an `age` or a `policy_year`. The first is the reference:
        each factor's level with the most events, at the mean age of the events, in the ultimate
        year. Its term is `base`, a multiple of the standard, or with no standard `force`. The
        product of the rows that fit a cell is that cell's multiple.
        """
        pairs = [term for term in self._design.blocks if len(term) == 2]
        singles = dict.fromkeys(name for term in self._design.blocks for name in term)
        terms = [(), *((name,) for name in singles), *pairs]
        return pl.concat(self._effect(term) for term in terms)

    def predict(
        self, cells: pl.DataFrame, *, _diagnostics: Diagnostics = AS_WARNINGS
    ) -> pl.DataFrame:
        """The model's rates for some cells.

        Parameters
        ----------
        cells
            Rows with `age`, each factor of the model and, if the model or its standard uses them,
            `policy_year` and `year`. The combination need not have been observed.

        Returns
        -------
        polars.DataFrame
            The cells with `q`, and `q_low` and `q_high` at 95%; `multiple`, of the standard's
            force; and `expected_events` and `expected_events_amount`, for the exposures that they
            have. These are null, with a warning, where the standard has no rate, or outside the
            fitted ages of a model with its own curve. `to_table` gives closed tables.
        """
        require("the cells", cells)
        places, (beta, root, _) = self._design.places(self._variables.codes(cells)), self._estimate
        log_mu, error = self._design.times(places, beta), np.zeros(cells.height)
        for start in range(0, cells.height, _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            rows = self._design.rows([at[part] for at in places])
            error[part] = np.linalg.norm(rows @ root, axis=1)
        found = {}
        if self._standards:
            found["multiple"] = np.exp(log_mu)
            log_mu = log_mu + log_force(standard_rates(cells, self._standards))
        else:
            age = whole(cells, AGE)
            log_mu[(age < self.ages[0]) | (age > self.ages[1])] = np.nan
        if missing := np.isnan(log_mu).sum():
            _diagnostics.warn("cells_without_rate", f"The model has no rate for {missing:,} cells.")
        found |= with_interval(log_mu, error)
        force = np.where(log_mu < np.inf, np.exp(log_mu), np.nan)
        for suffix in ("", "_amount"):
            for name in (f"central_exposure{suffix}", f"exposure{suffix}"):
                if name in cells.columns and not cells[name].has_nulls():
                    found[f"expected_events{suffix}"] = columns("the cells", cells, name)[0] * force
        return cells.with_columns(pl.Series(k, v, nan_to_null=True) for k, v in found.items())

    def to_table(
        self,
        group: Mapping[str, object] | None = None,
        *,
        closing: Closing = "bend",
        name: str | None = None,
        age_basis: AgeBasis | None = None,
        base_year: float | None = None,
    ) -> Table:
        """One combination's closed table, to value on.

        Parameters
        ----------
        group
            A value for each factor, and for each column that chooses the standard.
        closing
            How the rates go on to 120, as in a study's [graduation].
        name, age_basis, base_year
            What the table says of itself. The last two default to the standard's. A generational
            standard gives the rates of its base year.

        Returns
        -------
        LifeTable or SelectTable
            A select table if the standard is one, or a term has the policy year.
        """
        rules = ("bend", "gompertz", "kannisto", "level")
        check_choice("closing", closing, rules)
        labels = {key: str(value) for key, value in (group or {}).items()}
        if missing := [each for each in self._variables.levels if each not in labels]:
            raise InputError(f"group needs a value for {', '.join(missing)}.")
        standard = None
        if self._standards:
            given = self._standards.for_group(labels, "The standard")
            standard = given.table if isinstance(given, GenerationalTable) else given
            age_basis, base_year = age_basis or given.age_basis, base_year or given.base_year
        parts = self._variables, self._design, self._estimate, self._observed
        sampler = combination_sampler(*parts, labels, standard, completer(closing, None, None))
        return sampler.layout().table(name=name, age_basis=age_basis, base_year=base_year)

    def __repr__(self) -> str:
        terms = ", ".join(":".join(term) for term in self._design.blocks if term) or "one multiple"
        return f"RatingModel({terms}; {self.degrees_of_freedom:.1f} effective parameters)"

    def _repr_html_(self) -> str:
        return display.html_table(self.effects.to_dict(), repr(self), max_rows=100)

    def _multiples(self, cells: pl.DataFrame) -> Floats:
        """What each cell's standard force, or else its exposure, is multiplied by."""
        places = self._design.places(self._variables.codes(cells))
        return np.exp(self._design.times(places, self._estimate.coefficients))

    def _effect(self, term: Term) -> pl.DataFrame:
        values = self._variables.values
        grid = np.indices([len(values[name]) for name in term] or [1]).reshape(len(term) or 1, -1)
        reference = {name: np.full(grid.shape[1], code) for name, code in self._reference.items()}
        own: Codes = dict(zip(term, grid, strict=False))
        # One variable's effect is a difference from the reference, and a pair's a double one.
        rows = sum(
            (-1) ** moved.count(False)
            * self._design.rows(
                self._design.places(
                    reference | {name: own[name] for name, m in zip(term, moved, strict=True) if m}
                )
            )
            for moved in product((True, False), repeat=len(term))
        )
        log_multiple = rows @ self._estimate.coefficients
        margin = normal_score(0.95) * np.linalg.norm(rows @ self._estimate.root, axis=1)
        shown = {
            name: [values[name][at] for at in (own or reference)[name]] for name in own or values
        }
        factors = [each for name, each in shown.items() if name not in CLOCKS]
        return pl.DataFrame({"multiple": np.exp(log_multiple)}).select(
            term=pl.lit(":".join(term) or ("force" if self._own_curve else "base")),
            level=pl.Series([":".join(map(str, each)) for each in zip(*factors, strict=True)])
            if factors
            else pl.lit(None, pl.String),
            **{
                name: pl.Series(shown[name]) if name in shown else pl.lit(None, pl.Int64)
                for name in (AGE, POLICY_YEAR)
            },
            multiple="multiple",
            multiple_low=np.exp(log_multiple - margin),
            multiple_high=np.exp(log_multiple + margin),
        )


def standard_rates(cells: pl.DataFrame, standards: ByColumns[Standard]) -> Floats:
    """Each cell's q on its own group's standard; NaN where that has none."""
    require("the cells", cells, *standards.by)
    keys = [f"key_{n}" for n in range(len(standards.by))]
    named = [
        cells[by].cast(pl.String).alias(key) for by, key in zip(standards.by, keys, strict=True)
    ]
    clocks = [cells[name] for name in (*CLOCKS, "year") if name in cells.columns]
    q = np.empty(cells.height)
    for key, part in split(pl.DataFrame([*named, *clocks]).with_row_index(), keys):
        table = standards.for_group(dict(zip(standards.by, key, strict=True)), "The standard")
        q[part["index"].to_numpy()] = table_rates(part, table)
    return q
