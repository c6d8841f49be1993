"""[[candidate]]: other graduations, to set beside the one that is published."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from pydantic import Field, model_validator

from mortalitylab.graduation.options import GraduationOptions
from mortalitylab.portfolios.books import Book
from mortalitylab.study.config.standards import Standards

PUBLISHED = "graduation"  # the name under which [graduation] itself is compared


class CandidateOptions(GraduationOptions):
    """One [[candidate]]. It takes nothing from [graduation]."""

    name: str = Field(min_length=1, max_length=80)

    @model_validator(mode="after")
    def _check_name(self) -> Self:
        if self.name == PUBLISHED:
            raise ValueError(f"the name {PUBLISHED!r} is kept for [graduation]")
        if self.method == "none":
            raise ValueError("a candidate needs a method that builds a table")
        if self.margin is not None:
            raise ValueError("a candidate is scored as a best estimate, and takes no margin")
        return self


@dataclass(frozen=True)
class Candidate:
    """A candidate, with what it is fitted on and what it values."""

    name: str
    options: GraduationOptions
    standards: Standards
    books: dict[str, Book]  # those that are valued on the study's own tables
    problems: Sequence[str] = ()  # why any of them cannot be valued on this one's
