"""The step that guards against a bad extract. No edit of the study turns it off."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, replace

from mortalitylab.errors import InputError
from mortalitylab.graduation.gate import Check
from mortalitylab.groups import ByGroup, GroupKey, split
from mortalitylab.ingest.options import DataOptions
from mortalitylab.ingest.parsing.fields import label_columns
from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.study.config.study import Study
from mortalitylab.study.guard.baseline import (
    BANDS_FILE,
    LEDGER_FILE,
    REPORTED_FILE,
    RULE_KEYS,
    Baseline,
    Extract,
    History,
    outline_file,
)
from mortalitylab.study.guard.changes import Change, level_change, volume_changes
from mortalitylab.study.guard.in_force import in_force_changes, outline
from mortalitylab.study.guard.symptoms import last_move, symptoms
from mortalitylab.study.guard.volume import Volume, crude_bands, overlap
from mortalitylab.study.steps.exposure import Exposure, exposure
from mortalitylab.study.steps.ingest import ingest
from mortalitylab.study.steps.preflight import Inputs
from mortalitylab.study.steps.result import StepResult
from mortalitylab.warehouse.connections import workspace

Checks = list[tuple[GroupKey, Check]]
_REMEDY = "run with --accept-change"
_GROSS = 2 / 3  # a change that no choice of population explains: to a third, or threefold


@dataclass(frozen=True, eq=False)
class Guarded(StepResult):
    """The guard's checks, which the gate adds to its own."""

    checks: Checks


def guard(study: Study, inputs: Inputs, data: Exposure, history: History, accept: bool) -> Guarded:
    """Judge the data and the files to value. With `accept`, what would fail only warns."""
    volume, baseline = Volume.of(data), history.baseline
    outlines = {table: outline(book.in_force) for table, book in inputs.books.items()}
    extract = Extract(
        sorted([*data.facts.input_hashes.values(), *inputs.sources.hashes.values()]),
        data.facts.counts.read,
        data.facts.kind,
        data.scope.decrement,
        Extract.options_of(study.data.model_dump(mode="json")),
        [],
        sorted(data.facts.input_hashes.values()),
    )
    before = baseline.extract if baseline else None
    is_same = before is not None and before.has_data_of(extract)
    result = Guarded([], files={LEDGER_FILE: volume.ledger, BANDS_FILE: crude_bands(data)})
    if volume.reported is not None:
        result.files[REPORTED_FILE] = volume.reported
    result.files.update({outline_file(table): rows for table, rows in outlines.items()})

    is_unrefreshed = baseline is not None and _is_unrefreshed(baseline.volume, volume, is_same)
    for name, statistic, marks, detail in symptoms(data, volume, is_unrefreshed):
        extract.accepted.extend(own := [f"{name} {mark}" for mark in marks])
        if before and set(own) <= set(before.accepted):
            result.diagnostics.note(name, f"{detail}. An earlier run was published with this.")
        else:
            detail += f"; if the data is right, {_REMEDY}"
            result.checks.append(((), Check(name, statistic, None, "fail", detail)))
    if baseline and is_same:
        detail = f"The data is that of run {baseline.run_id}"
        result.checks.append(((), Check("max_change", 0.0, None, "pass", detail)))
    elif baseline:
        result.checks.extend(_data_checks(study, inputs.sources, data, extract, baseline))
    for table, rows in outlines.items():
        files = inputs.sources.found.get(name := inputs.books[table].in_force.name, [])
        is_known = before is not None and len(files) == 1 and files[0].sha256 in before.hashes
        # One file that is left of several is known, and has lost the rows of the others.
        is_known = is_known and files[0].name == name
        if baseline and not is_known and table in baseline.outlines:
            limit = study.validation.max_change
            moved = list(in_force_changes(baseline.outlines[table], rows, limit))
            subject = f"{name}, since run {baseline.run_id}"
            result.checks.append(((), _judge(f"{table}_file", moved, limit, subject)))
    _report_damage(history, result)
    if accept:
        _accept(result)
    result.manifest.update(
        by=volume.by,
        stretches=[[day.isoformat() for day in stretch] for stretch in volume.stretches],
        extract=asdict(extract),
        outlines=list(outlines),
    )
    return result


def _is_unrefreshed(before: Volume, now: Volume, is_same: bool) -> bool:
    """A stale extract that is written again may have other bytes, and nothing new."""
    has_moved_on = now.stretches[-1][1] > before.stretches[-1][1]
    was = last_move(before)
    if is_same or was is None or was != last_move(now):
        return has_moved_on and is_same
    common = overlap(before.stretches, now.stretches)
    old, new = before.within(common), now.within(common)
    return has_moved_on and old.events == new.events and abs(new.lives - old.lives) < 1e-3


def _data_checks(
    study: Study, sources: Sources, data: Exposure, extract: Extract, baseline: Baseline
) -> Checks:
    """The check `max_change` of data that is not the baseline's."""
    was, limit = baseline.extract or extract, study.validation.max_change
    subject = f"Since run {baseline.run_id}"
    is_same_kind = was.kind in ("", extract.kind)
    if is_same_kind:
        checks = _by_group(_data_changes(baseline, data, was.decrement), limit, subject)
        # An edit may only make up for a change in the extract, and so leave the same records.
        if was.options == extract.options or all(c.outcome == "pass" for _, c in checks):
            return checks
        if was.options["query"] == extract.options["query"] and (
            like := _read_as_before(study, sources, was, baseline.volume.by)
        ):
            subject += ", with that run's data.where and data.derive"
            changes = _data_changes(baseline, like, was.decrement)
            return _by_group(
                changes if like.scope.by == data.scope.by else {(): changes[()]}, limit, subject
            )
    loose = list(_loose_changes(baseline, Volume.of(data), was, extract))
    return [((), _judge("max_change", loose, limit, subject))]


def _read_as_before(
    study: Study, sources: Sources, was: Extract, by: tuple[str, ...]
) -> Exposure | None:
    """The new data under the baseline's choice of records, if that can still be applied."""
    earlier = {key: was.options[key] for key in RULE_KEYS if was.options.get(key)}
    keys = study.data.model_dump(exclude_unset=True, exclude=set(RULE_KEYS)) | earlier
    scope = study.study.model_copy(update={"by": by, "factors": ()})
    with suppress(InputError), workspace(study.resources, sources.scratch.new_file("")) as own:
        records = ingest(DataOptions(**keys), scope, sources, Partitions(own, study.resources))
        return exposure(records, with_stays=False)
    return None


def _data_changes(
    baseline: Baseline, data: Exposure, decrement: str
) -> dict[GroupKey, list[Change]]:
    """The changes since the baseline, for the whole study (under an empty key) and each group."""
    before, volume, bands = baseline.volume, Volume.of(data), crude_bands(data)
    is_same_exit = decrement == data.scope.decrement
    (opened, closed), (opens, closes) = before.span, volume.span
    shared = sum((b - a).days for a, b in overlap(before.stretches, [volume.span]))
    # Rates over earlier years, or over far fewer, may truly be at another level.
    is_alike = opens >= opened and closes - opens >= 0.75 * (closed - opened)
    rates = baseline.bands if is_alike and is_same_exit else None

    def changes(old: Volume, new: Volume, key: GroupKey) -> list[Change]:
        found = list(volume_changes(old, new, data.scope.end is None))
        if not is_same_exit:
            return [each for each in found if each.name in ("exposure", "amounts")]
        if rates is not None:
            labels = label_columns(len(key))
            own = (
                ByGroup(dict(split(each, labels))).get(key, each.clear()) for each in (rates, bands)
            )
            found += level_change(next(own), next(own), min(shared / (closes - opens).days, 1))
        return found

    found: dict[GroupKey, list[Change]] = {(): changes(before, volume, ())}
    if volume.by and before.by == volume.by:
        olds, news = before.groups(), volume.groups()
        nobody = replace(volume, ledger=volume.ledger.clear())
        found |= {key: changes(old, news.get(key, nobody), key) for key, old in olds.items()}
    return found


def _loose_changes(
    baseline: Baseline, volume: Volume, was: Extract, now: Extract
) -> Iterator[Change]:
    """Where the records cannot be chosen as before: the file's length, and gross changes."""
    if was.options["query"] == now.options["query"] and was.kind in ("", now.kind):
        yield Change("rows read", was.rows_read, min(now.rows_read, was.rows_read))
    old, new = (each.within(each.stretches) for each in (baseline.volume, volume))
    if old.amount and new.amount and was.options["derive"] == now.options["derive"]:
        means = old.amount / old.lives, new.amount / new.lives
        yield Change("the mean amount", *means, 0.95 if means[1] < means[0] else 19)
    if old.ageing and new.ageing and was.decrement == now.decrement == "death":
        rates = (old.events + 10) / old.ageing, (new.events + 10) / new.ageing
        yield Change("the level of the rates", *rates, _GROSS if rates[1] < rates[0] else 2)


def _by_group(changes: dict[GroupKey, list[Change]], limit: float, subject: str) -> Checks:
    """Each group's check, and the whole study's if it alone has enough data to show a change."""
    checks = [(key, _judge("max_change", each, limit, subject)) for key, each in changes.items()]
    whole, *groups = checks
    is_needed = whole[1].outcome == "fail" and all(c.outcome == "pass" for _, c in groups)
    return checks if is_needed or not groups else groups


def _judge(name: str, changes: list[Change], limit: float, subject: str) -> Check:
    beyond = [each for each in changes if each.exceeds(limit)]
    shown = [each for each in changes if each in (changes[0], *beyond) or each.name == "events"]
    detail = f"{subject}, like with like: {', '.join(map(str, shown)) or 'nothing to compare'}"
    largest = max((abs(each.size) for each in beyond or shown), default=0.0)
    if beyond:
        detail += f"; validation.max_change is {limit:g}; if the change is real, {_REMEDY}"
    elif largest > limit:
        detail += ", which chance, late reports or the passing of time can explain"
    return Check(name, largest, None, "fail" if beyond else "pass", detail)


def _report_damage(history: History, result: Guarded) -> None:
    if not history.damaged:
        return
    fault = f"{history.damaged[0]} is missing or damaged"
    if history.baseline:
        older = f"so the guard compares with the earlier run {history.baseline.run_id}"
        result.diagnostics.warn("baseline_damaged", f"{fault}, {older}.")
    else:
        detail = (
            f"{fault}, so nothing can be compared. Restore it or, to go on unguarded, {_REMEDY}"
        )
        result.checks.append(((), Check("max_change", None, None, "fail", detail)))


def _accept(result: Guarded) -> None:
    for place, (key, check) in enumerate(result.checks):
        if check.outcome == "fail":
            detail = f"{check.detail}, as was done"
            result.checks[place] = key, replace(check, outcome="warn", detail=detail)
            result.diagnostics.note("change_accepted", "The user accepted what the guard found.")
