"""A first study file for some data: what its columns and values show, and marks on the rest."""

import datetime as dt
import json
import os
import re
import textwrap
from collections.abc import Generator, Iterator, Mapping
from pathlib import Path
from typing import Any

from mortalitylab.errors import InputError
from mortalitylab.ingest.parsing.fields import Field, FieldType, listing
from mortalitylab.ingest.parsing.formats import Format
from mortalitylab.ingest.parsing.staging import ReadPlan, opening, stage
from mortalitylab.ingest.records.read import OLDEST_AGE
from mortalitylab.ingest.sources import hmd
from mortalitylab.ingest.sources.addresses import is_url, shown, sqlite_parts
from mortalitylab.ingest.sources.grids import bare_name
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.study.scaffold import census, grouped, window
from mortalitylab.study.scaffold.column_names import (
    MARK,
    guess_columns,
    guess_factors,
    guess_status,
)
from mortalitylab.warehouse.connections import workspace
from mortalitylab.warehouse.statements import Connection

_MOST_VALUES = 30
_DEATH_TITLES = ("death", "died", "dead", "deceased")
_PASSWORD = "DB_PASSWORD"


def draft_study(sources: Sources, datafile: str, study_folder: Path, format: Format) -> str:
    """The text of a study that is to be saved in `study_folder`."""
    with workspace() as connection:
        with opening(connection, format, "--column", sources.diagnostics) as opener:
            source = opener.open(sources.find(datafile, query=format.query)[0])
        path = _as_written(datafile, study_folder)
        stem = Path(path.partition("?")[0].rpartition("@")[2] if is_url(path) else datafile).name
        name = re.sub(r"[^\w-]+", "-", stem.split(".")[0]).strip("-")[:80]
        lines = [f"name = {_toml(name or 'study')}", "", "[data]"]
        if hmd.is_hmd(source):
            hmd.measure_of(source)
            lines += _hmd(path, study_folder)
        else:
            if shown(datafile) != datafile:
                lines.append(f"# {MARK}: put the password in the environment variable {_PASSWORD}.")
            lines.append(f"path = {_toml(path)}")
            lines += [f"{k} = {_toml(v)}" for k, v in format.model_dump(exclude_none=True).items()]
            lines += _sections(connection, sources, datafile, format, source.header)
    return "\n".join([*lines, ""])


def _as_written(datafile: str, study_folder: Path) -> str:
    """A path as the study reaches it, or a URL with a variable in place of its password."""
    scheme, path = sqlite_parts(datafile)
    if is_url(path):
        return shown(path, f"${{{_PASSWORD}}}")
    if not Path(path).is_absolute():
        try:
            path = os.path.relpath(path, study_folder)
        except ValueError:  # on another drive
            path = str(Path(path).resolve())
    return scheme + Path(path).as_posix()


def _hmd(path: str, study_folder: Path) -> list[str]:
    exposures, deaths = (
        re.sub("(Deaths|Exposures)(?=[^/]*$)", measure, path) for measure in ("Exposures", "Deaths")
    )
    is_pair = exposures != deaths and all((study_folder / e).exists() for e in (exposures, deaths))
    return [
        *[f"# {MARK}: path is the file of exposures, and deaths that of deaths."] * (not is_pair),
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
    if kind == "grouped":

        def least(title: str) -> Any:
            _stage(connection, sources, datafile, format, {"policy_year": title})
            return _one(connection, "min(policy_year)")

        found = grouped.with_clocks(found, header, least)
    yield from _comment(f"Read as {kind} data. The file's columns: {listing(header, 60)}.")
    renamed = {ours: title for ours, title in found.items() if bare_name(ours) != bare_name(title)}
    renamed.pop("snapshot_date", None)
    if renamed or lacking:
        unknown = " Fill in each ?." if lacking else ""
        yield f"# {MARK}: our name = the file's, matched by name alone.{unknown}"
        yield f"columns = {_toml(renamed | dict.fromkeys(lacking, '?'))}"
    if kind == "grouped":
        yield from grouped.data_lines(found)
    elif "amount" not in found:
        yield '# For results by amount, name its column too: amount = "?" in columns.'
    staged = found
    try:
        _stage(connection, sources, datafile, format, staged)
    except InputError as error:  # a doubt over dates or numbers leaves the statuses to be read
        yield from _comment(f"{MARK}: {error}")
        staged = {ours: title for ours, title in found.items() if _type_of(ours) == "text"}
        _stage(connection, sources, datafile, format, staged)
    lines, dead = _statuses(connection, staged) if "status" in staged else ([], [])
    yield from lines
    if kind == "spells":
        yield from _units(connection, staged)
    if "snapshot_date" in staged and _one(connection, "count(DISTINCT snapshot_date)") > 1:
        yield f"snapshot_date = {_toml(found['snapshot_date'])}"
    elif kind == "census":
        yield from census.duplicate_lines(connection, staged)
    yield from ("", "[study]")
    days = (yield from _window(connection, staged, dead)) if kind == "census" else None
    if kind == "grouped":
        yield from grouped.study_lines(found)
    if sex:
        yield f"by = {_toml([sex])}  # one table for each value"
    others = [title for title in header if title.strip() and title not in (*found.values(), sex)]
    if others:
        factors = guess_factors(others) or ["?"]
        yield f"# factors = {_toml(factors)}  # columns to keep in the cells, for analysis"
    if days and "snapshot_date" not in staged:
        yield from census.graduation_lines(connection, staged, dead, *days)


def _stage(
    connection: Connection,
    sources: Sources,
    datafile: str,
    format: Format,
    found: Mapping[str, str],
) -> None:
    if fields := [Field(ours, _type_of(ours)) for ours in found]:
        plan = ReadPlan(fields, "ingest/unjudged", fragments={"statuses": "FROM parsed"})
        stage(connection, datafile, sources, found, "data.columns", lambda layout: plan, format)


def _type_of(name: str) -> FieldType:
    if name.endswith("_date"):
        return "date"
    return "text" if name in ("id", "life_id", "status") else "number"


def _statuses(connection: Connection, found: Mapping[str, str]) -> tuple[list[str], list[str]]:
    """The lines that map the statuses, and the values that mean a death."""
    is_open = "exit_date IS NULL" if "exit_date" in found else "false"
    counts = connection.execute(
        f"SELECT mode(status), count(*), count_if({is_open}) FROM staged WHERE status IS NOT NULL "
        f"GROUP BY lower(status) ORDER BY 2 DESC, 1 LIMIT {_MOST_VALUES}"
    ).fetchall()
    rows = ", ".join(f"{value[:40]!r} {count:,}" for value, count, _ in counts)
    lines = _comment(f"Rows by status: {rows}.")
    meanings: dict[str | None, list[str]] = {"active": [], "death": []}
    plain = {value: re.sub(r"^(\d+)\.0+$", r"\1", value) for value, _, _ in counts}
    # Among other numbers, 1 is as likely to mean alive.
    coded = any(value.isdigit() and value not in ("0", "1") for value in plain.values())
    for value, bare in plain.items():
        status = None if coded and bare.isdigit() else guess_status(bare)
        meanings.setdefault(status, []).append(value)
    unknown = meanings.pop(None, [])
    in_force = [value for value, count, blank in counts if blank > count / 100]
    if len(plain) == 2 and meanings["death"] and unknown and unknown == in_force:
        lines.append(
            f"# {MARK}: {listing(unknown)} is taken for alive, as it has blank exit dates."
        )
        meanings["active"] += unknown
    elif unknown:
        lines += _comment(f"{MARK}: add each of {listing(unknown)} to the status that it means.")
        meanings.setdefault("lapse", [])
    elif "1" in plain.values() and bare_name(found["status"]) not in _DEATH_TITLES:
        lines.append(f"# {MARK}: is 1 a death?")
    return [*lines, f"status = {_toml(meanings)}"], meanings["death"]


def _units(connection: Connection, found: Mapping[str, str]) -> Iterator[str]:
    units = {}
    for name in ("entry_age", "exit_age", "follow_up"):
        if name in found and (most := _one(connection, f"max({name})") or 0) > OLDEST_AGE:
            units[name] = "months" if most <= 12 * OLDEST_AGE else "days"
    if "follow_up" in found:
        units.setdefault("follow_up", "years")
    if units:
        yield f"units = {_toml(units)}  # {MARK}: judged by their size"


def _window(
    connection: Connection, found: Mapping[str, str], dead: list[str]
) -> Generator[str, None, tuple[dt.date | None, dt.date] | None]:
    """The file cannot say when its exits are complete, but it shows where they stop and start."""
    named = (name for name in window.DATES if name in found)
    spans = {name: span for name in named if (span := window.span_of(connection, name))}
    for name, span in spans.items():
        absurd = f", but for {span.absurd:,} far from the rest" if span.absurd else ""
        yield f"# {name} runs from {span.first} to {span.last}{absurd}."
    if not spans:
        yield f"# start = 2015-01-01  # {MARK}: the day from which the file holds every exit"
        yield f"# end = 2024-12-31  # {MARK}: the last day observed"
        return None
    deaths = spans.get("death_date")
    if dead and "exit_date" in spans:
        deaths = window.span_of(connection, "exit_date", dead)
    if deaths:
        counts = (f"{year.first.year}: {year.dates:,}" for year in deaths.years[-_MOST_VALUES:])
        yield from _comment(f"Deaths in {'; '.join(counts)}.")
    end = window.last_day(spans, deaths)
    if (start := window.first_day(spans, deaths)) and start <= end:
        yield f"start = {start}  # {MARK}: the day from which the file holds every exit"
    yield f"end = {end}  # {MARK}: the last day for which every exit has been reported"
    return start, end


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
