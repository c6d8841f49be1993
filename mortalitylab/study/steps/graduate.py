"""The step that graduates each group's table."""

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import ConvergenceError, InputError
from mortalitylab.graduation.graduate import fitted_ages, graduate_cells
from mortalitylab.graduation.options import GraduationOptions
from mortalitylab.graduation.result import Graduation
from mortalitylab.ingest.tables.read import Table
from mortalitylab.mortality.select import SelectTable
from mortalitylab.study.analysis.life_expectancy import standard_rates
from mortalitylab.study.config.standards import Standards, suited
from mortalitylab.study.group_data import Group
from mortalitylab.study.methods.attempts import Attempt, Graduations
from mortalitylab.study.methods.preparation import at_base_year
from mortalitylab.study.steps.exposure import Exposure
from mortalitylab.study.steps.result import log


def graduate(options: GraduationOptions, standards: Standards, exposure: Exposure) -> Graduations:
    """Graduate each group. A fit that does not converge is the gate's to report."""
    log.info("Graduating (%s)", options.method)
    result = fit_tables(options, standards, exposure)
    groups = [attempt.group for attempt in result.attempts]
    result.tables["standard_rates"] = standard_rates(options, standards, exposure, groups)
    return result


def fit_tables(options: GraduationOptions, standards: Standards, exposure: Exposure) -> Graduations:
    """Fit the cells by the chosen method, for the whole study or group by group."""
    method = options.definition.function if options.definition.whole_study else _group_by_group
    return method(options, standards, exposure)


def _group_by_group(
    options: GraduationOptions, standards: Standards, exposure: Exposure
) -> Graduations:
    result = Graduations([])
    for group in exposure.groups:
        tables = _standards(standards, group, exposure, result.diagnostics)
        diagnostics = result.diagnostics.about(group.name)
        if options.definition.scaled_by:
            group = at_base_year(group, standards.for_graduation["standard"], exposure)
        result.attempts.append(_attempt(options, group, tables, diagnostics))
    return result


def _standards(
    standards: Standards, group: Group, exposure: Exposure, diagnostics: Diagnostics
) -> dict[str, Table]:
    tables = standards.tables_for(group.labels, exposure.age_basis, exposure.base_year, diagnostics)
    if "standard" in tables:
        has_years = not group.cells["policy_year"].has_nulls()
        tables["standard"] = suited(
            tables["standard"], "graduation.standard", has_years, diagnostics
        )
    return tables


def _attempt(
    options: GraduationOptions, group: Group, tables: dict[str, Table], diagnostics: Diagnostics
) -> Attempt:
    below, standard = tables.get("below"), tables.get("standard")
    if options.clock and group.cells[options.clock].has_nulls():
        raise InputError(
            f"graduation.{'by_year' if options.by_year else 'select_years'} needs a "
            f"{options.clock} in the cells. A census with issue dates and birthday ages gives "
            "policy years with study.policy_years = true."
        )
    leans_on_select = options.definition.scaled_by and isinstance(standard, SelectTable)
    clock = "policy_year" if leans_on_select else options.clock
    cells = group.totals_by("age", *([clock] if clock else []))
    lives = group.lives if group.scope.weight == "count" else None
    result: Graduation | ConvergenceError
    try:
        result = graduate_cells(
            cells, lives, options, below, standard=standard, diagnostics=diagnostics
        )
    except ConvergenceError as error:
        result = error
    return Attempt(group, cells, fitted_ages(cells, options), result)
