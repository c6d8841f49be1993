"""Reading a model's terms. A term is one name, or two joined by a colon, and is never code."""

from collections.abc import Sequence

from mortalitylab.errors import InputError
from mortalitylab.groups import normal_name
from mortalitylab.options import suggest

AGE, POLICY_YEAR = "age", "policy_year"
CLOCKS = (AGE, POLICY_YEAR)

Term = tuple[str, ...]


def read_terms(terms: Sequence[str], factors: Sequence[str]) -> list[Term]:
    """Each term once, in the factors' own spelling, after any that it implies.

    `a:b` implies `a` and `b`. An effect that fades, `x:age`, implies neither, and has `age` last.
    """
    known = {normal_name(name): name for name in (*factors, *CLOCKS)}
    found: dict[frozenset[str], Term] = {}
    for text in terms:
        parts = [text] if normal_name(text) in known else text.split(":")
        for part in parts:
            if normal_name(part) not in known:
                raise InputError(
                    f"The term {text!r} names {part.strip()!r}, which is not age, policy_year or "
                    f"a column that the data is grouped by. {suggest(part, known.values())}"
                )
        names = [known[normal_name(part)] for part in parts]
        if len(names) > 2 or len(set(names)) < len(names):
            raise InputError(f"The term {text!r} must be one name, or two different ones.")
        term = tuple(sorted(names, key=lambda name: (name == AGE, name == POLICY_YEAR)))
        implied = [] if AGE in term else [(name,) for name in term]
        for each in (*implied, term):
            found.setdefault(frozenset(each), each)
    return list(found.values())


def factors_of(terms: Sequence[Term]) -> list[str]:
    """The columns that some terms name, other than age and policy year."""
    return list(dict.fromkeys(name for term in terms for name in term if name not in CLOCKS))
