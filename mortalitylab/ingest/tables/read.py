"""Reading a TABLE: a standard one by name, a file of rates, or a results folder."""

import os
from collections.abc import Mapping
from typing import Any

from mortalitylab.diagnostics import AS_WARNINGS, Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.groups import ByColumns, for_each_value
from mortalitylab.ingest.sources.lookup import Origin, Sources
from mortalitylab.ingest.tables.improvement import read_improvement
from mortalitylab.ingest.tables.layouts.reference import parse_reference
from mortalitylab.ingest.tables.origins import table_path
from mortalitylab.ingest.tables.published import is_published, published_document
from mortalitylab.ingest.tables.table_files import ScaleError, read_table_file, tables_of
from mortalitylab.mortality.improvement import ImprovementScale
from mortalitylab.mortality.select import SelectTable
from mortalitylab.mortality.standard import ilt, sult
from mortalitylab.mortality.table import LifeTable
from mortalitylab.options import TableChoice, is_one_table, with_keys
from mortalitylab.warehouse.folder import Folder

Table = LifeTable | SelectTable
TableSet = ByColumns[Table]

_STANDARD = {"sult": sult, "ilt": ilt}


def read_table(
    table: str | os.PathLike[str],
    *,
    group: Mapping[str, object] | None = None,
    _diagnostics: Diagnostics = AS_WARNINGS,
    **keys: object,
) -> Table | ImprovementScale:
    """Read a table of mortality or of lapses, or a scale of improvement.

    Parameters
    ----------
    table : str or path
        One of these:

        - a table of the Society of Actuaries, as in ``"soa:3252"``, which `search_soa` finds;
        - ``"sult"`` or ``"ilt"``, the Standard Ultimate and Illustrative Life Tables;
        - a study's results folder, or an approved version such as ``"results/term@2025.1"``;
        - an XTbML file;
        - a text file or workbook of rates by age, as its publisher laid it out.
    group : mapping, optional
        Which of several tables to read, as in ``{"sex": "F", "year": 2019}``.
    **keys
        How to read a file, where its titles do not say:

        - `columns`: the file's own titles, as in ``{"q": "Smoker"}``.
        - `rates`: "q", "nq", "p", "m", "mu", "l" or "improvement".
        - `per`: the unit, such as 1000 for rates per thousand.
        - `part`: which of the separate tables in an XTbML file, counting from 1.
        - `long_term`: the long-term rate of a scale, with the other keys of an MP-style scale.
        - `sheet`, `decimal`, `encoding` and the other format keys of a study.

    Returns
    -------
    LifeTable, SelectTable or ImprovementScale
        A published table of lapses by policy year is a LifeTable whose age 0 is the first year.

    Raises
    ------
    InputError
        If the file holds several tables, or leaves its unit in doubt. The message lists the
        choices and the key that settles them.

    Examples
    --------
    >>> import mortalitylab as ml
    >>> float(ml.read_table("soa:2585").q[65])
    0.008106
    """
    name = with_keys(os.fspath(table), {"group": group, **keys})
    found: ByColumns[Table | ImprovementScale]
    found = read_any_tables(name, Sources(diagnostics=_diagnostics))
    if len(found.every) > 1:
        raise InputError(f"{table} (choose with group=) has a table for each of: {found.held}.")
    return found.every[0]


def read_any_tables(name: str, sources: Sources) -> ByColumns[Any]:
    """Whatever rates by age a name stands for."""
    found: ByColumns[Any]
    try:
        found = _read_named(name, sources, (), lapses=True)
    except ScaleError:
        found = read_improvement(name, sources, ())
    return found


def read_tables(choice: TableChoice, sources: Sources, by: tuple[str, ...]) -> TableSet:
    """Read a TABLE, split by those of `by` that it has, or one TABLE for each value of `by`."""
    if isinstance(choice, dict) and is_one_table(choice):
        facts = {key: choice[key] for key in ("base_year", "age_basis") if key in choice}
        tables, *younger = (
            read_tables(choice[key], sources, by).mapped(lambda t: t._described(**facts))
            for key in ("table", "below")
            if key in choice
        )
        return _joined(tables, younger[0], choice.get("joined_at")) if younger else tables
    if isinstance(choice, dict):
        return for_each_value(choice, by, lambda each: read_tables(each, sources, by))
    return _read_named(choice, sources, by, lapses=False)


def _joined(older: TableSet, younger: TableSet, age: int | None) -> TableSet:
    """Each table, with the rates of the same group's `younger` one below an age."""

    def join(table: Table, below: Table) -> Table:
        if not (isinstance(table, LifeTable) and isinstance(below, LifeTable)):
            raise InputError(f"{table.name} and {below.name} cannot be joined: one is select.")
        return table.joined(below, at=age)

    if not younger.by:
        return older.mapped(lambda table: join(table, younger.every[0]))
    if not older.by:
        return younger.mapped(lambda below: join(older.every[0], below))
    if type(older) is not ByColumns:
        raise InputError(
            "Join these tables one group at a time, as in { F = { table = ..., below = ... } }."
        )
    groups = {key: dict(zip(older.by, key, strict=True)) for key in older.tables}
    return TableSet(
        older.by,
        {key: join(older.tables[key], younger.for_group(g, "below")) for key, g in groups.items()},
    )


def _read_named(name: str, sources: Sources, by: tuple[str, ...], *, lapses: bool) -> TableSet:
    reference = parse_reference(name, sources)
    path = reference.path
    if path.lower() in _STANDARD:
        if reference.model_fields_set != {"path"}:
            raise InputError(f"{path} is one table, with no column to choose by and no keys.")
        return TableSet((), {(): _STANDARD[path.lower()]()})
    if is_published(path):
        found = tables_of(*published_document(reference, sources), reference, by, lapses=lapses)
    elif path.lower().endswith(".toml"):
        raise InputError(f"{path} is a study. For its table give its folder, results/NAME.")
    else:
        if (inside := table_path(path, sources)) != path:
            _warn_if_stale(Folder(sources.folder / path), path, sources.diagnostics)
            reference = reference.model_copy(update={"path": inside})
        found = read_table_file(reference, sources, by, lapses=lapses)
    reference.confirm_keys_suit("table")
    return found


def _warn_if_stale(results: Folder, name: str, diagnostics: Diagnostics) -> None:
    published, last = results.latest_id(), max(results.run_ids(), default=0)
    if published is not None and last > published:
        message = f"The table of {name} is from run {published}; run {last} was not published."
        diagnostics.warn("table_stale", message)


def origins_of(choice: TableChoice, sources: Sources) -> tuple[Origin, ...]:
    """Where each table that a key names came from, once it has been read."""
    if isinstance(choice, dict):
        named = [
            each
            for key, each in choice.items()
            if key in ("table", "below") or not is_one_table(choice)
        ]
        return tuple(dict.fromkeys(each for name in named for each in origins_of(name, sources)))
    reference = parse_reference(choice, sources)
    origin = sources.origins.get(table_path(reference.path, sources), Origin(choice))
    if reference.improvement_years is None:
        return (origin,)
    return (origin._replace(improvement_years=reference.improvement_years),)
