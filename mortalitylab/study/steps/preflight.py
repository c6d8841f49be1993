"""The first step: reading every input but the data, so that a bad one stops the run at once."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

from mortalitylab.errors import InputError, WarehouseBusyError
from mortalitylab.ingest.sources.lookup import Sources
from mortalitylab.portfolios.books import Book, Setting, valuation_date
from mortalitylab.portfolios.members import read_member_book
from mortalitylab.portfolios.policies import read_policy_book
from mortalitylab.study.config.candidates import PUBLISHED, Candidate
from mortalitylab.study.config.standards import Standards, read_standards, standards_of
from mortalitylab.study.config.study import Study
from mortalitylab.study.methods.preparation import with_improvement, with_rule, within_rule
from mortalitylab.study.steps.result import StepResult
from mortalitylab.warehouse.folder import Folder
from mortalitylab.warehouse.reading import query


@dataclass(frozen=True, eq=False)
class Inputs(StepResult):
    """The tables that a study builds on, and the files that it values."""

    standards: Standards
    books: dict[str, Book]  # by the warehouse table that their values go to
    sources: Sources  # with the files that these came from
    problems: list[str]  # each stops a run
    candidates: list[Candidate] = field(default_factory=list)  # [graduation] first, if it has any


def preflight(study: Study, sources: Sources, results: Folder) -> Inputs:
    """Read each input, going on past a bad one so that every problem is reported together."""
    sources, problems = sources.apart(), list[str]()
    standards, books = Standards({}, []), dict[str, Book]()
    with gathering(problems):
        _confirm_owner(results, study.name)
    with gathering(problems):
        graduation = study.graduation if study.builds_table else None
        standards = read_standards(study.study, graduation, study.expected, sources)
    if study.valuation:
        with gathering(problems):
            setting = _setting(study, sources, "valuation")
            books["valuation"] = read_policy_book(study.valuation, setting)
    if plan := study.pension:
        with gathering(problems):
            plan = plan.model_copy(update={"date": valuation_date(dict(study), "pension")})
            books["pension_liability"] = read_member_book(plan, _setting(study, sources, "pension"))
    if study.graduation.margin is not None and not study.builds_table:
        problems.append("graduation.margin is for a life table, and this study builds none.")
    if study.builds_table and not problems:
        with gathering(problems):
            standards = with_rule(
                study, with_improvement(study, standards, books, sources), sources
            )
            books = {name: within_rule(book, standards) for name, book in books.items()}
    inputs = Inputs(standards, books, sources, problems, diagnostics=sources.diagnostics)
    if study.compares and not problems:
        _read_candidates(study, inputs)
    return inputs


def _read_candidates(study: Study, inputs: Inputs) -> None:
    own: dict[str, Any] = {
        name: each for name, each in inputs.books.items() if not each.options.table
    }
    inputs.candidates.append(Candidate(PUBLISHED, study.graduation, inputs.standards, own))
    readers: dict[str, Any] = {"valuation": read_policy_book, "pension_liability": read_member_book}
    for each in study.candidate:
        if study.builds_lapse_table:  # which leans on no standard, and values nothing
            inputs.candidates.append(Candidate(each.name, each, inputs.standards, {}))
            continue
        try:
            standards = standards_of(each, study.study, inputs.standards.bases, inputs.sources)
        except InputError as error:
            inputs.problems.append(f"The candidate {each.name!r}: {error}")
            continue
        standards = with_improvement(study, standards, own, inputs.sources, each)
        books, problems = dict(own), []
        by = tuple(dict.fromkeys((*study.table_by, *standards.table_by)))
        # A file is read again if the candidate has factors that the published table lacks.
        to_read = own if by != study.table_by else {}
        for name, book in to_read.items():
            try:
                books[name] = readers[name](book.options, replace(book.setting, by=by))
            except InputError as error:
                del books[name]
                problems.append(f"It has no value. {str(error).splitlines()[0]}")
        inputs.candidates.append(Candidate(each.name, each, standards, books, problems))


@contextmanager
def gathering(problems: list[str]) -> Iterator[None]:
    """Add a user's mistake to a list, in place of raising it."""
    try:
        yield
    except InputError as error:
        problems.append(str(error))


def _setting(study: Study, sources: Sources, section: str) -> Setting:
    def key(option: str) -> str:
        return f"{'data' if option == 'max_rejected' else section}.{option}"

    has_projection = study.projection is not None
    return Setting(sources, study.table_by, study.data.max_rejected, key, has_projection)


def _confirm_owner(results: Folder, name: str) -> None:
    if results.warehouse.is_file():
        with suppress(WarehouseBusyError):  # publishing waits for it, and asks again
            owner = query(results.path, "SELECT arg_max(study_name, run_id) FROM runs").item()
            results.confirm_owner(owner, name)
