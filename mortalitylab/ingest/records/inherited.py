"""Giving a policy or member the band, or other derived column, that chooses its table."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputError
from mortalitylab.ingest.options import FileOptions
from mortalitylab.ingest.parsing.derived import Formula
from mortalitylab.ingest.parsing.expressions import parse_expression
from mortalitylab.ingest.parsing.fields import Layout
from mortalitylab.ingest.sources.grids import bare_name
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.ingest.tables.read import origins_of
from mortalitylab.warehouse.statements import Connection

_CAP = re.compile(r'\s*least\s*\(\s*"?([^",()]+?)"?\s*,\s*[\d_.e+]+\s*\)\s*', re.IGNORECASE)


def inherited_keys(options: FileOptions, sources: Sources) -> dict[str, Any]:
    """Find the rules of the census on which a file's table was built.

    Parameters
    ----------
    options
        The section that values the file. Its `table`, if it has one, must have been read.
    sources
        The inputs that have been read, which record the run that made that table.

    Returns
    -------
    dict
        `columns`, `derive` and `bands`: those of the table's run if it had any formulas, and
        otherwise those of the section's own study.
    """
    table = getattr(options, "table", None)
    origins = origins_of(table, sources) if table else ()
    given = next((each.formulas for each in origins if each.formulas), None)
    keys: dict[str, Any] = json.loads(given) if given else options._census_keys
    return keys


def inherited_formulas(
    connection: Connection,
    layout: Layout,
    census: FileOptions,
    own: Sequence[Formula],
    needed: Sequence[str],
    optional: Sequence[str],
    diagnostics: Diagnostics,
) -> list[Formula]:
    """Choose the census's formulas for the labels that a file to value lacks.

    Nothing else is inherited, so a cap on the census's amounts never caps a policy's benefit.

    Parameters
    ----------
    connection
        Any workspace, which parses the formulas.
    layout
        The file to value.
    census
        The [data] section.
    own
        The file's own formulas, which come before the census's.
    needed, optional
        The labels that the file must have, and those that it may.
    diagnostics
        Takes a warning if a label is made from amounts that may be in other units.

    Returns
    -------
    list of Formula
        In terms of the file's own columns.
    """
    rules = {bare_name(each.name): each for each in census.formulas("data")}
    given = {bare_name(each.name) for each in own}
    pairs = [(bare_name(ours), theirs) for ours, theirs in census.columns.items()]
    pairs += [(bare_name(theirs), ours) for ours, theirs in census.columns.items()]
    amount = rules.get("amount") or rules.get(bare_name(census.columns.get("amount", "")))
    if cap := amount and _CAP.fullmatch(amount.text):
        pairs.append((bare_name(cap[1]), "amount"))

    def column_for(name: str) -> str | None:
        names = [name, *(other for known, other in pairs if known == bare_name(name))]
        names += ["pension"] * ("amount" in names and not layout.has("amount"))
        return next((each for each in names if bare_name(each) in given or layout.has(each)), None)

    def chain(name: str, rule: Formula, above: tuple[str, ...]) -> Iterator[Formula]:
        aliases, above = {}, (*above, bare_name(rule.name))
        for read in parse_expression(connection, rule.text, rule.key, "expression").columns:
            if found := column_for(read):
                aliases[read] = found
                is_amount = bare_name(found) in ("amount", "pension") and found not in given
                if (
                    amount
                    and not cap
                    and is_amount
                    and bare_name(read) in ("amount", bare_name(amount.name))
                ):
                    diagnostics.warn(
                        "amounts_may_differ",
                        f"{rule.key} is applied to the {found} in {layout.source.file.name} as it "
                        f"stands, though the census's amounts went through {amount.key}. Check "
                        "that both are in the same units. To end this warning, give the file its "
                        f"own column, derive or bands for {above[0]!r}.",
                    )
            elif bare_name(read) in rules and bare_name(read) not in above:
                aliases[read] = f"census {read}"  # so that it is taken for no column of ours
                yield from chain(aliases[read], rules[bare_name(read)], above)
            else:
                raise InputError(
                    f"{layout.source.file.name} has no column {above[0]!r}, nor the column "
                    f"{read!r} from which {rule.key} would make it. Add either column, or give "
                    f'this file\'s own derive, as in derive = {{ {read} = "amount" }}.'
                )
        yield Formula(name, rule.key, rule.text, aliases)

    found: dict[str, Formula] = {}
    for label in dict.fromkeys([*needed, *optional]):
        names = [label, *(other for known, other in pairs if known == bare_name(label))]
        rule = next((rules[name] for name in map(bare_name, names) if name in rules), None)
        if rule and bare_name(label) not in given and not layout.has(label):
            try:
                found |= {each.name: each for each in chain(label, rule, ())}
            except InputError:
                if label in needed:
                    raise
    return list(found.values())
