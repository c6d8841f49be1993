"""Putting a memo's parts into one HTML file, which has no scripts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from markdown_it import MarkdownIt

from mortalitylab.outputs.report.blocks import Block, Table, Text
from mortalitylab.outputs.report.memo import changes, evidence, recommendation
from mortalitylab.outputs.report.memo.limits import limits
from mortalitylab.outputs.report.page import template
from mortalitylab.outputs.report.stored import StoredRun
from mortalitylab.warehouse.approvals import Approval

MEMO_FILE = "memo.html"


@dataclass(frozen=True)
class Memo:
    """What a memo is made from."""

    run: StoredRun
    commentary: str  # in Markdown
    approvals: Sequence[Approval]  # of this run
    earlier: StoredRun | None  # the run that it is compared with
    earlier_version: str | None
    causes: Sequence[Mapping[str, Any]]  # of each total's change since then, as `diff` gives them
    versions_used: Sequence[str]  # the approved versions that the run read


def write_memo(memo: Memo, path: Path) -> None:
    """Write the memo. A commentary's own HTML stays text, and its pictures are not loaded."""
    run = memo.run
    parts = {
        "The liability": evidence.liability(run),
        "The reserves": evidence.policies(run),
        "The basis": evidence.basis(run),
        "The evidence": evidence.experience(run),
        "What changed, and what it costs": changes.blocks(
            run, memo.earlier, memo.earlier_version, memo.causes
        ),
        "Limits": limits(run),
        "Approval": _approval(memo),
    }
    markdown = MarkdownIt("commonmark", {"html": False}).enable("table").disable("image")
    page = template("memo.html").render(
        run=run,
        banner=recommendation.recommend(run),
        cards=recommendation.cards(run),
        commentary=markdown.render(memo.commentary),
        sections={title: blocks for title, made in parts.items() if (blocks := list(made))},
    )
    path.write_bytes(page.encode())


def _approval(memo: Memo) -> Iterator[Block]:
    for each in memo.approvals:
        note = f" Note: {each.note}" if each.note else ""
        yield Text(
            f"Approved as version {each.version} by {each.approved_by}, on "
            f"{each.approved_at:%Y-%m-%d at %H:%M} UTC.{note}"
        )
        yield Text(f"The digest of the version is {each.digest}.", "note")
    if memo.versions_used:
        yield Text(f"The run used these approved versions: {'; '.join(memo.versions_used)}.")
    if memo.run.facts["failure"]:
        yield Text("A run that failed validation cannot be approved.")
        return
    has_table = memo.run.rows(memo.run.own_table).height or not memo.run.is_of_deaths
    if has_table and not memo.approvals:
        yield Text(f"Run {memo.run.run_id} has not been approved.")
    yield Table("", ["Name", "Signature", "Date"], [["", "", ""]], words=3, style="signed")
