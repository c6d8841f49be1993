"""`data.transactions`: exits, reinstatements and changes of amount, which cut records in time."""

from collections import Counter
from dataclasses import dataclass
from functools import partial

from mortalitylab.errors import InputError
from mortalitylab.ingest.options import EventFileOptions
from mortalitylab.ingest.parsing.fields import Field, Layout, listing
from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.ingest.records.deaths import apply_deaths, count_deaths
from mortalitylab.ingest.records.event_files import USUAL_GRACE_DAYS, Census, EventFile
from mortalitylab.ingest.records.statuses import status_map, status_sql
from mortalitylab.warehouse.statements import Connection, run_file

_DATES = ("date", "transaction_date", "effective_date")
_AMOUNTS = ("amount", "new_amount")
_REINSTATED = dict.fromkeys(("reinstate", "reinstated", "reinstatement"), "active")
_COUNTED = {
    "reinstatements": "Reinstatements",
    "amount_changes": "Changes of amount",
    "exits": "Exits, other than deaths, that only the transactions give",
    "lapses_in_grace": "Lapses set aside because the census has a death in the grace period",
}


@dataclass(frozen=True)
class Transactions:
    """The file of `data.transactions`, read into the table `changes`."""

    file: EventFile
    root: int | None  # the census's column for which it gives new amounts

    @classmethod
    def read(cls, census: Census, options: EventFileOptions) -> "Transactions":
        """Stage the file. A status that means nothing stops the run, as it does in the census."""
        file = EventFile(census, "transactions", options, "changes")
        statuses = _REINSTATED | status_map(census.data.status)
        statuses.pop("", None)  # a blank leaves the status as it was

        def fields_of(layout: Layout) -> list[Field]:
            status, amount = file.title(layout, "status"), file.title(layout, *_AMOUNTS)
            amount = (file.amount(layout, *_AMOUNTS) or (amount,))[0]
            if not status and not amount:
                layout.require("status", "amount")
            return [
                Field(file.needed(layout, "id"), "text", required=True, staged_as="key"),
                Field(file.needed(layout, *_DATES), "date", required=True, staged_as="day"),
                Field(status or "status", "text", staged_as="status_text"),
                Field(amount or "amount", "number", staged_as="amount"),
            ]

        rows = f"SELECT *, {status_sql('status_text', statuses)}::VARCHAR AS status FROM parsed"
        layout = file.read(fields_of, rows)
        unknown = census.connection.execute(
            "SELECT status_text, min(line) FROM changes WHERE status IS NULL "
            "AND status_text IS NOT NULL GROUP BY ALL ORDER BY 2"
        ).fetchall()
        if unknown:
            raise InputError(
                f"{file.path}, line {unknown[0][1]}: the status {unknown[0][0][:60]!r} is not "
                f"mapped. Say under [data] what each of {listing(text for text, _ in unknown)} "
                'means, as in status = { active = ["Revived"], lapse = ["Surrender"] }.'
            )
        amount = file.amount(layout, *_AMOUNTS)
        if not amount and file.title(layout, *_AMOUNTS):
            census.sources.diagnostics.warn(
                "columns_unused",
                f"The amounts in {file.path} are not used, because the census has no amount. Name "
                'its column of amounts in data.columns, as in amount = "face".',
            )
        return cls(file, amount[1] if amount else None)

    @property
    def grace_days(self) -> int:
        """For how long after a lapse a death still counts."""
        given = self.file.census.data.grace_days
        return USUAL_GRACE_DAYS if given is None else given

    def cut_records(self, parts: Partitions) -> None:
        """Make a row for each period in which a record is in force at one amount."""
        census, changed = self.file.census, "FROM pieces WHERE new_amount IS NOT NULL"
        if self.root is not None:
            into = {field.column: field for field in census.fields}
            changed = self.file.with_amount(changed, self.root, "new_amount", into)
        are_snapshots = bool(census.data.snapshot_date)
        fragments = {
            "through_formulas": changed,
            "new_amount": "NULL::DOUBLE" if self.root is None else "changes.amount",
            "own_amount": "amount" if self.root is None else self.file.own_amount(self.root),
            "is_spent": "is_spent" if are_snapshots else "false",
            "last_day": "(SELECT closes + 1 FROM horizon)" if are_snapshots else "NULL::DATE",
        }
        step = partial(_cut_records, fragments, self.grace_days)
        sharing = ["changes", "horizon"] if are_snapshots else ["changes"]
        counts = sum(parts.rewrite(step, "unjudged", sharing), Counter[str]())
        for code, description in _COUNTED.items():
            census.found.add(code, description, counts[code])
        if counts["at_last_amount"] > counts["records_changed"] / 2 and not are_snapshots:
            census.sources.diagnostics.warn(
                "amounts_already_changed",
                f"In {counts['at_last_amount']:,} of the {counts['records_changed']:,} records "
                f"whose amount {self.file.path} changes, the census already has the last amount. "
                "The census's amount is used until the first change, so exposure by amount is "
                "wrong before then. Give the census the original amounts, or add a transaction "
                "with the original amount on each issue date.",
            )

    def apply_deaths(self, parts: Partitions) -> None:
        """End each record that was in force, or in its grace period, at a death in the file."""
        step = partial(_apply_deaths, self.grace_days)
        changed = sum(parts.rewrite(step, "unjudged", ["changes"]), Counter[str]())
        found = self.file.census.found
        found.add("transaction_deaths", "Deaths that only the transactions give", changed["ended"])
        text = "Of those, deaths in the grace period after a lapse"
        found.add("transaction_deaths_in_grace", text, changed["in_grace"])
        count_deaths(changed, found)

    def reconcile(self) -> None:
        """Count and list the transactions that could not be applied."""
        lines = "SELECT *, 'date' AS field FROM changes"
        total, unmatched = self.file.reconcile("id", lines, "transactions", "applied")
        found = self.file.census.found
        found.add("transactions_read", f"Lines in {self.file.path}", total, noted=False)
        found.add("transactions_unmatched", "Transactions not applied", unmatched, noted=False)


def _cut_records(fragments: dict[str, str], grace: int, connection: Connection) -> Counter[str]:
    counts = run_file(connection, "ingest/transactions", {"grace": grace}, **fragments)
    return Counter(counts.row(0, named=True))


def _apply_deaths(grace: int, connection: Connection) -> Counter[str]:
    deaths = (
        f"SELECT key, day AS died_at, {grace} AS grace FROM changes "
        "WHERE status = 'death' AND fault IS NULL"
    )
    return apply_deaths(connection, "census", "id", deaths)
