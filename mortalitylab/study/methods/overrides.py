"""Laying a study's overrides over its graduated tables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from mortalitylab.errors import InputError
from mortalitylab.graduation.model.fit import measures
from mortalitylab.graduation.options import OverrideOptions
from mortalitylab.graduation.overrides import applies_to, overridden, rates_set
from mortalitylab.graduation.result import Graduation
from mortalitylab.groups import describe_group
from mortalitylab.study.group_data import Group
from mortalitylab.study.methods.attempts import Attempt


def with_overrides(
    given: Sequence[Attempt], overrides: Sequence[OverrideOptions]
) -> tuple[list[Attempt], list[pl.DataFrame]]:
    """Each attempt with its overrides in turn, and the rows of `overrides`."""
    attempts, rows = list(given), []
    for number, override in enumerate(overrides if attempts else (), 1):
        chosen = [n for n, each in enumerate(attempts) if applies_to(override, each.group.labels)]
        wanted = describe_group(list(override.group), list(override.group.values()))
        if not chosen:
            held = [each.group.name for each in attempts]
            raise InputError(
                f"Override {number} is for {wanted}, and no table is. The tables are for: "
                f"{'; '.join(held[:12])}{'; and more' if len(held) > 12 else ''}."
            )
        fitted, count, expected = 0, 0, np.zeros(2)
        for place in chosen:
            attempt = attempts[place]
            if isinstance(before := attempt.overridden or attempt.result, Graduation):
                attempts[place] = replace(
                    attempt, overridden=(after := overridden(before, [override]))
                )
                fitted, count = fitted + 1, count + rates_set(override, before)
                expected += [_expected(attempt.group, each) for each in (before, after)]
        if fitted and not count:
            raise InputError(
                f"Override {number} sets no rate: the table has none at its ages and policy years."
            )
        rows.append(override_row(number, override, count, *map(float, expected)))
    return attempts, [pl.DataFrame(rows, infer_schema_length=None)] if rows else []


def override_row(
    number: int, override: OverrideOptions, count: int, before: float, after: float
) -> dict[str, object]:
    """A row of `overrides`, with the rates set and the events expected before and after."""
    (first_age, last_age), (first_year, last_year) = (
        span or (None, None) for span in (override.ages, override.policy_years)
    )
    return {
        "override": number,
        "group_name": describe_group(list(override.group), list(override.group.values())) or None,
        "first_age": first_age,
        "last_age": last_age,
        "first_policy_year": first_year,
        "last_policy_year": last_year,
        "multiple": override.multiple,
        "q": override.q,
        "reason": override.reason,
        "rates_set": count,
        "expected_before": before,
        "expected_after": after,
    }


def _expected(group: Group, graduation: Graduation) -> float:
    """The events that a table gives on its group's exposure."""
    q = graduation._rates_for(group.cells)
    rated = q < 1
    return float(measures(group.cells, group.scope.weight)[1][rated] @ -np.log1p(-q[rated]))
