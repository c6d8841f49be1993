"""The promised surface, as indented text in the files beside this one.

Run as a program, it adds what is new to those files, and refuses if a promise is broken.
"""

import sys
from pathlib import Path

from promises.surface import INHERITED, REQUIRED, SURFACES

HERE = Path(__file__).parent
_INDENT = "  "


def read(name):
    path, facts = (), []
    file = HERE / f"{name}.txt"
    for line in file.read_text("utf-8").splitlines() if file.exists() else ():
        depth = (len(line) - len(line.lstrip())) // len(_INDENT)
        facts.append(path := (*path[:depth], line.strip()))
    return facts


def write(name, facts):
    tree = {}
    for fact in facts:
        branch = tree
        for part in fact:
            branch = branch.setdefault(part, {})

    def lines(branch, depth):
        for part, below in branch.items():
            yield f"{_INDENT * depth}{part}\n"
            yield from lines(below, depth + 1)

    (HERE / f"{name}.txt").write_text("".join(lines(tree, 0)), "utf-8")


def broken(promised, now):
    """Promises that no longer hold, and new demands on what was there before."""
    now = [tuple(part for part in fact if part != INHERITED) for fact in now]
    names, old = {_bare(fact) for fact in now}, {_bare(fact) for fact in promised}
    exact = {_exact(fact) for fact in now}
    for fact in promised:
        may_gain_a_default = fact[-1].endswith(REQUIRED) and _bare(fact) in names
        if _exact(fact) not in exact and not may_gain_a_default:
            yield f"Removed or changed: {' > '.join(fact)}"
    for fact in now:
        if fact[-1].endswith(REQUIRED) and _bare(fact[:-1]) in old and _bare(fact) not in old:
            yield f"Newly required: {' > '.join(fact)}"


def added(promised, now):
    """What holds now, and is not yet written down."""
    old = {_exact(fact) for fact in promised}
    return [fact for fact in now if fact[-1] != INHERITED and _exact(fact) not in old]


def _bare(fact):
    """The names alone, without their defaults."""
    return tuple(part.removesuffix(REQUIRED).partition(" = ")[0] for part in fact)


def _exact(fact):
    return (*_bare(fact[:-1]), fact[-1])


if __name__ == "__main__":
    for name, surface in SURFACES.items():
        promised, now = read(name), list(surface())
        if breaches := list(broken(promised, now)):
            sys.exit("\n".join(breaches))
        write(name, promised + added(promised, now))
