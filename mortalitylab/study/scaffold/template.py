"""A first study file for some data: what its columns and values show, and marks on the rest."""

import datetime as dt
import json
import os
import re
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mortalitylab.errors import InputError
from mortalitylab.ingest.parsing.fields import Field, FieldType, listing
from mortalitylab.ingest.parsing.formats import Format
from mortalitylab.ingest.parsing.staging import Plan, opening, stage
from mortalitylab.ingest.records.read import OLDEST_AGE
from mortalitylab.ingest.sources import hmd
from mortalitylab.ingest.sources.grids import bare_name
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.study.scaffold.column_names import guess_columns, guess_factors, guess_status
from mortalitylab.warehouse.connections import workspace
from mortalitylab.warehouse.statements import Connection

MARK = "CHECK"

_MOST_VALUES = 30


def draft_study(sources: Sources, datafile: str, study_folder: Path, format: Format) -> str:
    """The text of a study that is to be saved in `study_folder`."""
    with workspace() as connection:
        with opening(connection, format, "--column", sources.diagnostics) as opener:
            source = opener.open(sources.find(datafile)[0])
        name = re.sub(r"[^\w-]+", "-", Path(datafile).name.split(".")[0]).strip("-")[:80]
        path = datafile if Path(datafile).is_absolute() else os.path.relpath(datafile, study_folder)
        lines = [f"name = {_toml(name or 'study')}", "", "[data]"]
        if hmd.is_hmd(source):
            lines += _hmd(Path(path))
        else:
            lines.append(f"path = {_toml(Path(path).as_posix())}")
            lines += [f"{k} = {_toml(v)}" for k, v in format.model_dump(exclude_none=True).items()]
            lines += _sections(connection, sources, datafile, format, source.header)
    return "\n".join([*lines, ""])


def _hmd(path: Path) -> list[str]:
    exposures, deaths = (
        path.with_name(re.sub("Deaths|Exposures", measure, path.name)).as_posix()
        for measure in ("Exposures", "Deaths")
    )
    return [
        f"path = {_toml(exposures)}",
        f"deaths = {_toml(deaths)}",
        "",
        "[study]",
        'by = ["sex"]',
    ]


def _sections(
    connection: Connection, sources: Sources, datafile: str, format: Format, header: list[str]
) -> Iterator[str]:
    kind, found, lacking = guess_columns(header)
    sex = found.pop("sex", None)
    yield from _comment(f"Read as {kind} data. The file's columns: {listing(header, 60)}.")
    renamed = {ours: title for ours, title in found.items() if bare_name(ours) != bare_name(title)}
    renamed.pop("snapshot_date", None)
    if renamed or lacking:
        unknown = " Fill in each ?." if lacking else ""
        yield f"# {MARK}: our name = the file's, matched by name alone.{unknown}"
        yield f"columns = {_toml(renamed | dict.fromkeys(lacking, '?'))}"
    if kind != "grouped" and "amount" not in found:
        yield '# For results by amount, name its column too: amount = "?" in columns.'
    staged = found
    try:
        _stage(connection, sources, datafile, format, staged)
    except InputError as error:  # a doubt over dates or numbers leaves the statuses to be read
        yield from _comment(f"{MARK}: {error}")
        staged = {ours: title for ours, title in found.items() if _type_of(ours) == "text"}
        _stage(connection, sources, datafile, format, staged)
    if "status" in staged:
        yield from _statuses(connection, found["status"])
    if kind == "spells":
        yield from _units(connection, staged)
    if "snapshot_date" in staged and _one(connection, "count(DISTINCT snapshot_date)") > 1:
        yield f"snapshot_date = {_toml(found['snapshot_date'])}"
    yield from ("", "[study]")
    if kind == "census":
        yield from _window(connection, staged)
    if sex:
        yield f"by = {_toml([sex])}  # one table for each value"
    others = [title for title in header if title.strip() and title not in (*found.values(), sex)]
    if others:
        factors = guess_factors(others) or ["?"]
        yield f"# factors = {_toml(factors)}  # columns to keep in the cells, for analysis"


def _stage(
    connection: Connection,
    sources: Sources,
    datafile: str,
    format: Format,
    found: Mapping[str, str],
) -> None:
    if fields := [Field(ours, _type_of(ours)) for ours in found]:
        plan = Plan(fields, "ingest/unjudged", fragments={"statuses": "FROM parsed"})
        stage(connection, datafile, sources, found, "data.columns", lambda layout: plan, format)


def _type_of(name: str) -> FieldType:
    if name.endswith("_date"):
        return "date"
    return "text" if name in ("id", "life_id", "status") else "number"


def _statuses(connection: Connection, title: str) -> Iterator[str]:
    counts = connection.execute(
        "SELECT mode(status), count(*) FROM staged WHERE status IS NOT NULL "
        f"GROUP BY lower(status) ORDER BY 2 DESC, 1 LIMIT {_MOST_VALUES}"
    ).fetchall()
    rows = ", ".join(f"{value[:40]!r} {count:,}" for value, count in counts)
    yield from _comment(f"Rows by status: {rows}.")
    meanings: dict[str | None, list[str]] = {"active": [], "death": []}
    values = [value for value, _ in counts]
    # Among other numbers, 1 is as likely to mean alive.
    coded = any(value.isdigit() and value not in ("0", "1") for value in values)
    for value in values:
        status = None if coded and value.isdigit() else guess_status(value)
        meanings.setdefault(status, []).append(value)
    if unknown := meanings.pop(None, None):
        yield from _comment(f"{MARK}: add each of {listing(unknown)} to the status that it means.")
        meanings.setdefault("lapse", [])
    elif "1" in values and bare_name(title) not in ("death", "died", "dead", "deceased"):
        yield f"# {MARK}: is 1 a death?"
    yield f"status = {_toml(meanings)}"


def _units(connection: Connection, found: Mapping[str, str]) -> Iterator[str]:
    units = {}
    for name in ("entry_age", "exit_age", "follow_up"):
        if name in found and (most := _one(connection, f"max({name})") or 0) > OLDEST_AGE:
            units[name] = "months" if most <= 12 * OLDEST_AGE else "days"
    if "follow_up" in found:
        units.setdefault("follow_up", "years")
    if units:
        yield f"units = {_toml(units)}  # {MARK}: judged by their size"


def _window(connection: Connection, found: Mapping[str, str]) -> Iterator[str]:
    """The file cannot say when its exits are complete, but it shows where they stop and start."""
    spans = {}
    for name in ("issue_date", "entry_date", "exit_date", "death_date", "snapshot_date"):
        known = f"FILTER (year({name}) < 2999)"
        if name in found and (first := _one(connection, f"min({name}) {known}")):
            spans[name] = first, _one(connection, f"max({name}) {known}")
            yield f"# {name} runs from {first} to {spans[name][1]}."
    if not spans:
        yield f"# start = 2015-01-01  # {MARK}: the day from which the file holds every exit"
        yield f"# end = 2024-12-31  # {MARK}: the last day observed"
        return
    begun = [spans[name] for name in ("issue_date", "entry_date") if name in spans]
    exits = spans.get("death_date") or spans.get("exit_date")
    may_be_purged = exits and (not begun or exits[0].year > min(begun)[0].year)
    if exits and may_be_purged and "snapshot_date" not in spans:
        start = dt.date(exits[0].year, 1, 1)
        yield f"start = {start}  # {MARK}: the day from which the file holds every exit"
    end = max(last for _, last in spans.values())
    newest = max((last for _, last in begun), default=end)
    if "snapshot_date" in spans:
        end = spans["snapshot_date"][1]
    elif (end - newest).days < 366:
        end = newest  # exits may be dated ahead; new business seldom is
    yield f"end = {end}  # {MARK}: the last day for which every exit has been reported"


def _one(connection: Connection, aggregate: str) -> Any:
    return connection.execute(f"SELECT {aggregate} FROM staged").fetchall()[0][0]


def _comment(text: str) -> list[str]:
    plain = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.wrap(plain, 100, initial_indent="# ", subsequent_indent="# ")


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, dt.date):
        return value.isoformat()
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
