"""What a run has to say besides its numbers. Code branches on a `code`, never on the words."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from mortalitylab.errors import MortalityLabWarning

# A warning is something that the user must act on. A note is only for the report.
Severity = Literal["note", "warning", "error"]
_REPEATS_SHOWN = 3
_GROUPS_NAMED = 12


class Personal(NamedTuple):
    """A field of a message that could identify somebody, and what a shared copy says instead."""

    value: object
    instead: str = "[withheld]"


@dataclass(frozen=True)
class Diagnostic:
    """One finding. `shareable` is the message without the fields that `personal` names."""

    code: str
    severity: Severity
    message: str
    shareable: str
    personal: tuple[str, ...] = ()
    group: str = ""  # as in `sex = F`; empty for the whole study

    @classmethod
    def of(cls, code: str, severity: Severity, text: str, /, **personal: Personal) -> "Diagnostic":
        """A finding whose text has `<name>` where each personal field goes."""
        message = shareable = text
        for name, field in personal.items():
            message = message.replace(f"<{name}>", str(field.value))
            shareable = shareable.replace(f"<{name}>", field.instead)
        return cls(code, severity, message, shareable, tuple(personal))

    def __str__(self) -> str:
        return f"{self.group}: {self.message}" if self.group else self.message


class Diagnostics:
    """The findings of one piece of work, in order and once each. It is passed, never global."""

    def __init__(self, found: Iterable[Diagnostic] = ()) -> None:
        self._found = dict.fromkeys(found)
        self._group = ""

    def __iter__(self) -> Iterator[Diagnostic]:
        return iter(self._found)

    def about(self, group: str) -> "Diagnostics":
        """The same collection, with whatever is added through it put under a group's name."""
        view = type(self)()
        view._found, view._group = self._found, group
        return view

    def warn(self, code: str, text: str, /, **personal: Personal) -> None:
        """Add something that the user must act on."""
        self.extend([Diagnostic.of(code, "warning", text, **personal)])

    def note(self, code: str, text: str, /, **personal: Personal) -> None:
        """Add something that a reviewer should know, and that needs no action."""
        self.extend([Diagnostic.of(code, "note", text, **personal)])

    def extend(self, found: Iterable[Diagnostic]) -> None:
        """Add findings that were made elsewhere."""
        for each in found:
            self._found[replace(each, group=each.group or self._group)] = None


class _AsWarnings(Diagnostics):
    """Keeps nothing: each warning is given to Python's `warnings` at once."""

    def extend(self, found: Iterable[Diagnostic]) -> None:
        for each in found:
            if each.severity != "note":
                message = str(replace(each, group=each.group or self._group))
                warnings.warn(message, MortalityLabWarning, stacklevel=4)


# The default of the library's functions, for a caller who collects nothing.
AS_WARNINGS: Diagnostics = _AsWarnings()


def grouped(
    found: Iterable[Diagnostic], severity: Severity = "warning", *, shareable: bool = False
) -> list[str]:
    """The messages of one severity, with each code's repeats in one entry that names the groups."""
    repeats: dict[tuple[str, str], dict[str, list[str]]] = {}
    for each in found:
        if each.severity == severity:
            text = each.shareable if shareable else each.message
            # Findings on the whole study share a code only by chance, as two files' rejects do.
            texts = repeats.setdefault((each.code, "" if each.group else text), {})
            texts.setdefault(text, []).append(each.group)
    return [_entry(texts) for texts in repeats.values()]


def _entry(texts: dict[str, list[str]]) -> str:
    listed = list(texts.items())
    lines = [
        f"{_named(groups)}: {text}" if any(groups) else text
        for text, groups in listed[:_REPEATS_SHOWN]
    ]
    if others := [group for _, groups in listed[_REPEATS_SHOWN:] for group in groups]:
        lines.append(f"Likewise for {_named(others)}.")
    return "\n".join(lines)


def _named(groups: list[str]) -> str:
    groups = list(dict.fromkeys(groups))
    hidden = len(groups) - _GROUPS_NAMED
    return "; ".join(groups[:_GROUPS_NAMED]) + (f" and {hidden:,} more" if hidden > 0 else "")
