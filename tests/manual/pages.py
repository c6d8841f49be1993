"""The manual's pages, and the blocks of code on them."""

import re
import textwrap
from dataclasses import dataclass

from support import ROOT

PAGES = [
    path.relative_to(ROOT).as_posix()
    for pattern in ("README.md", "docs/*.md", "data/*/README.md")
    for path in sorted(ROOT.glob(pattern))
]

# Between fences, or commands set in by four spaces.
_BLOCK = re.compile(
    r"^ *```(?P<language>\w*)\n(?P<fenced>(?s:.*?))^ *```$"
    r"|^\n(?P<indented>(?: {4}(?:mortalitylab|python|make) .*\n)+)",
    re.MULTILINE,
)


@dataclass(frozen=True)
class Block:
    language: str
    code: str
    line: int


def read(page):
    return (ROOT / page).read_text("utf-8")


def blocks(page):
    text = read(page)
    return [
        Block(
            "sh" if found["indented"] else found["language"],
            textwrap.dedent(found["indented"] or found["fenced"]),
            text.count("\n", 0, found.start()) + 1,
        )
        for found in _BLOCK.finditer(text)
    ]


def prose(page):
    return _BLOCK.sub("\n", read(page))
