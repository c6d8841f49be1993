"""Each run, and what it found to say."""

from mortalitylab.warehouse.declaration import ResultTable, count, flag, number, text, timestamp

RUNS = ResultTable(
    "runs",
    "Every run, published or failed",
    [
        timestamp("started_at", "When the run began, in UTC"),
        text("status", "published, or failed if the table did not pass the gate"),
        text("study_name", "The study's name"),
        text("study", "The study as run, with its defaults filled in, as JSON"),
        text("input_hashes", "The SHA-256 of each input file, as JSON"),
        text(
            "versions", "The versions of mortalitylab, Python and the numerical libraries, as JSON"
        ),
        count("rows_read", "Rows in the data: kept + rejected + outside"),
        count("rows_kept", "Rows that give exposure or an event"),
        count("rows_rejected", "Rows of the data that broke a rule"),
        count("rows_outside", "Rows left out by data.where, or with no time in the study"),
        text("warnings", "What the run warned of, as JSON"),
        text("failure", "Why the table failed the gate"),
        flag(
            "accepted_change",
            "Whether a change beyond validation.max_change was accepted by the user",
        ),
        text("label_columns", "The `by` columns and factors of each table, as JSON"),
    ],
    labels="none",
    every_run=True,
)

DIAGNOSTICS = ResultTable(
    "diagnostics",
    "What the run warned of or noted, and why it failed",
    [
        text("code", "What kind of finding this is; unlike the message, it never changes"),
        text("severity", "note, warning (for the user to act on) or error (the run failed)"),
        text("group_name", "The group that it concerns; null for the whole study"),
        text("message", "The finding in words"),
        text("personal_fields", "The parts of the message that could identify somebody"),
        text("shareable_message", "The message without its personal fields"),
    ],
    labels="none",
)

CHECKS = ResultTable(
    "checks",
    "What the gate found",
    [
        text("name", "The check"),
        number("statistic", "What the check measured"),
        number(
            "p_value", "For a statistical test, the chance of so extreme a result from a true table"
        ),
        text("outcome", "pass, warn or fail"),
        text("detail", "The result in words"),
    ],
)
