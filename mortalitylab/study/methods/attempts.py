"""What a method of graduation gives back: an attempt at each table."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from mortalitylab.errors import ConvergenceError
from mortalitylab.graduation.gate import Check
from mortalitylab.graduation.options import ValidationOptions
from mortalitylab.graduation.result import Graduation
from mortalitylab.mortality.margins import Margin
from mortalitylab.study.group_data import Group
from mortalitylab.study.steps.result import StepResult


@dataclass(frozen=True)
class Attempt:
    """One group's graduation, or why there is none."""

    group: Group
    cells: pl.DataFrame  # by age, and any second clock of the method
    ages: tuple[int, int]
    result: Graduation | ConvergenceError
    checks: tuple[Check, ...] = ()  # the method's own, which join the gate's
    overridden: Graduation | None = None  # the result, if the study has overridden any of it
    margin: Margin | None = None  # one that the method prescribes, added after the gate


@dataclass(frozen=True, eq=False)
class Graduations(StepResult):
    """An attempt for each group. A method's working goes in `tables`."""

    attempts: list[Attempt]
    judge: Callable[[ValidationOptions], list[Check]] | None = None  # one fit, as a whole
