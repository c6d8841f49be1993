"""Deaths that end records: those of a claims file, and those on another policy of a life."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

from mortalitylab.ingest.options import EventFileOptions
from mortalitylab.ingest.parsing.fields import Field, Layout
from mortalitylab.ingest.parsing.rejects import warn_of_rejects
from mortalitylab.ingest.partitions.parts import Partitions
from mortalitylab.ingest.records.event_files import USUAL_GRACE_DAYS, Census, EventFile
from mortalitylab.ingest.records.reconciliation import Reconciliation
from mortalitylab.warehouse.statements import Connection, run_file

CLOCKS = {
    "census": {"begins": "greatest(issue_date, entry_date)", "ends": "exit_date"},
    "spells": {"begins": "entry_age", "ends": "exit_age"},
}
_DATES_OF_DEATH = ("death_date", "date_of_death", "exit_date", "dod", "date")
_AMOUNTS_PAID = ("amount_paid", "paid_amount", "claim_amount", "amount")
# Payments are suspect if most of several are this many times above or below the record's amount.
_FEWEST_CLAIMS, _FAR = 5, 4


@dataclass(frozen=True)
class Claims:
    """The file of `data.deaths`, read into the table `reported`."""

    file: EventFile
    key: str  # the census's column that it joins by
    root: int | None  # the census's column for which it gives an amount paid
    paid: str | None  # the file's column of amounts

    @classmethod
    def read(cls, census: Census, options: EventFileOptions) -> "Claims":
        """Read the file of deaths, and find its key and its column of amounts."""
        file = EventFile(census, "deaths", options, "reported")

        def key_of(layout: Layout) -> str:
            keys = [*options.columns, "id", "life_id"] if census.shape.has_lives else []
            had = (key for key in keys if key in ("id", "life_id") and file.title(layout, key))
            return next(had, "id")

        def paid_in(layout: Layout) -> tuple[str | None, int | None]:
            return file.amount(layout, *_AMOUNTS_PAID) or (file.title(layout, *_AMOUNTS_PAID), None)

        def fields_of(layout: Layout) -> list[Field]:
            paid, died = paid_in(layout)[0], file.needed(layout, *_DATES_OF_DEATH)
            return [
                Field(file.needed(layout, key_of(layout)), "text", required=True, staged_as="key"),
                Field(died, "date", required=True, staged_as="died_at"),
                *([Field("reported_date", "date")] if census.scope.late_reporting else []),
                *([Field(paid, "number", staged_as="amount")] if paid else []),
            ]

        layout = file.read(fields_of)
        paid, root = paid_in(layout)
        unread = run_file(census.connection, "ingest/unreadable_payments")
        if unread.height and root is not None:
            text = (
                f"Claims in {file.path} whose amount cannot be used, and which count at the "
                f"census's amount: {unread.height:,}."
            )
            warn_of_rejects("payments_unreadable", text, unread, census.sources.diagnostics)
            census.found.unreconciled.append(unread)
        return cls(file, key_of(layout), root, paid)

    def apply(self, parts: Partitions) -> None:
        """End each record that was in force, or in its grace period, at a claim's date."""
        census = self.file.census
        days, has_payments = census.data.grace_days, self.paid in _AMOUNTS_PAID
        if days is None and census.data.transactions:
            days = USUAL_GRACE_DAYS
        # A claim that was paid shows that the policy gave cover; a bare list of deaths does not.
        if_paid = f"if(amount > 0, {USUAL_GRACE_DAYS * has_payments}, 0)"
        grace = if_paid if days is None else str(days)
        step = partial(_apply_claims, self.key, grace)
        changed = sum(parts.rewrite(step, "unjudged", ["reported"]), Counter[str]())
        count_deaths(changed, census.found)
        text = f"Deaths that only {self.file.path} gives"
        census.found.add("deaths_from_claims", text, changed["ended"], noted=False)
        if has_payments or days:
            text = f"Deaths in {self.file.path} in the grace period after a lapse, which count"
            census.found.add("claims_in_grace", text, changed["in_grace"])
        if days is None and changed["in_grace"]:
            census.sources.diagnostics.warn(
                "grace_period_assumed",
                f"Claims in {self.file.path} that were paid for a death within {USUAL_GRACE_DAYS} "
                f"days after a lapse, and are counted as deaths: {changed['in_grace']:,}. Set "
                "data.grace_days to the policies' grace period, or to 0 to leave these claims out.",
            )

    def with_amounts_paid(self, parts: Partitions) -> "Claims":
        """Give each record that ends in a claim its `amount_paid`.

        The result has no `root` if the file's amounts turn out not to be payments.
        """
        file, root = self.file, self.root
        if root is None:
            return self
        into = {"amount_paid": Field("amount", "number")}
        fragments = {
            "key": self.key,
            "own_amount": file.own_amount(root),
            "through_formulas": file.with_amount("FROM paid", root, "amount_paid", into),
        }
        step = partial(_set_amounts_paid, fragments)
        claims = sum(parts.rewrite(step, "unjudged", ["reported"]), Counter[str]())
        if equal := claims["with_equal_payments"]:
            file.census.sources.diagnostics.warn(
                "equal_payments",
                f"Claims in {file.path} with two or more equal payments: {equal:,}. They are added "
                "up where the sum is nearer to the policy's amount, and otherwise count once. To "
                "settle it, give each claim one line.",
            )
        is_confirmed = self.paid in file.options.columns or self.paid in file.options.derive
        if is_confirmed or claims["paid"] < _FEWEST_CLAIMS or claims["far"] <= claims["paid"] / 2:
            return self
        # A plain `amount` may well be something else, such as a pensioner's lump sum.
        is_used = self.paid in _AMOUNTS_PAID and self.paid != "amount"
        file.census.sources.diagnostics.warn(
            "payments_out_of_scale",
            f"In {claims['far']:,} of {claims['paid']:,} claims, the {self.paid} in {file.path} is "
            f"over {_FAR} times the census's amount, or under 1/{_FAR} of it. Deaths count at "
            f"the {'amount paid' if is_used else 'amounts in the census'}. If the column is the "
            "amount paid, in the census's units, say so in data.deaths with "
            f'columns = {{ amount_paid = "{self.paid}" }}. If not, correct it or remove it.',
        )
        return self if is_used else replace(self, root=None)

    def reconcile(self, parameters: Mapping[str, object]) -> None:
        """Count and list the claims with no death, and the deaths with no claim."""
        census, path, found = self.file.census, self.file.path, self.file.census.found
        lines = "SELECT *, died_at AS day, 'death' AS status, 'death_date' AS field FROM reported"
        total, unmatched = self.file.reconcile(self.key, lines, "deaths", "counted")
        found.add("claims_read", f"Lines in {path}", total, noted=False)
        found.add("claims_without_death", "Claims with no death", unmatched, noted=False)
        life = "coalesce('life ' || life_id, id)" if census.shape.has_lives else "id"
        unclaimed = run_file(
            census.connection, "ingest/unclaimed_deaths", parameters, key=self.key, life=life
        )
        found.add("deaths_without_claim", f"Deaths with no claim in {path}", unclaimed.height)
        found.unreconciled.append(unclaimed)
        if unclaimed.height:
            text = (
                f"Deaths in the census that have no claim in {path}, and are counted all the same"
            )
            diagnostics = census.sources.diagnostics
            warn_of_rejects(
                "deaths_unclaimed", f"{text}: {unclaimed.height:,}.", unclaimed, diagnostics
            )
        if self.root is not None:
            [(differing,)] = census.connection.execute(
                "SELECT count(*) FROM staged WHERE selected AND fault IS NULL "
                "AND event_day IS NOT NULL AND abs(amount_paid - amount) > 1e-9 * amount"
            ).fetchall()
            text = "Deaths counted at an amount paid that differs from the record's amount"
            found.add("amounts_paid_differ", text, differing)


def apply_deaths(connection: Connection, kind: str, key: str, deaths: str) -> Counter[str]:
    """End the records in the table `unjudged` at some deaths.

    Parameters
    ----------
    connection
        The workspace that holds the records.
    kind
        "census" or "spells".
    key
        The column of the records that the deaths join by.
    deaths
        A query that gives `key`, `died_at`, and the days of `grace` after a lapse.

    Returns
    -------
    Counter
        The policies `ended`, those of them that were `in_grace`, and the deaths that are `disputed`
        because they have two dates.
    """
    changed = run_file(connection, "ingest/apply_deaths", key=key, deaths=deaths, **CLOCKS[kind])
    return Counter(changed.row(0, named=True))


def apply_deaths_of_lives(kind: str, connection: Connection) -> Counter[str]:
    """End all of a life's policies at the death on any of them."""
    if kind == "census":
        run_file(connection, "ingest/one_birth_each")
    dead = (
        f"SELECT life_id AS key, {CLOCKS[kind]['ends']} AS died_at, 0 AS grace FROM unjudged "
        "WHERE status = 'death' AND fault IS NULL"
    )
    return apply_deaths(connection, kind, "life_id", dead)


def count_deaths(changed: Counter[str], found: Reconciliation) -> None:
    """Add the deaths that have two dates to the reconciliation, if there are any."""
    if changed["disputed"]:
        text = "Deaths given at two times, of which the first is used"
        found.add("deaths_disputed", text, changed["disputed"])


def _apply_claims(key: str, grace: str, connection: Connection) -> Counter[str]:
    ours = (
        f"SELECT *, {grace} AS grace FROM reported "
        f"WHERE fault IS NULL AND key IN (SELECT {key} FROM unjudged)"
    )
    changed = apply_deaths(connection, "census", key, ours)
    run_file(connection, "ingest/unreadable_deaths", key=key)
    return changed


def _set_amounts_paid(fragments: dict[str, str], connection: Connection) -> Counter[str]:
    claims = run_file(connection, "ingest/amounts_paid", {"far": _FAR}, **fragments)
    return Counter(claims.row(0, named=True))
