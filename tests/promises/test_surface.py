"""The first promise: what is public is never removed or changed."""

import pytest
from promises import snapshots
from promises.surface import SURFACES, _arguments


@pytest.mark.parametrize("name", SURFACES)
def test_what_was_promised_holds_and_nothing_is_public_by_accident(name):
    promised, now = snapshots.read(name), list(SURFACES[name]())
    assert list(snapshots.broken(promised, now)) == []
    new = [" > ".join(fact) for fact in snapshots.added(promised, now)]
    assert new == [], "To promise these for good, run `make promise`. Or else keep them private."


@pytest.mark.parametrize(
    ("later", "is_compatible"),
    [
        (lambda age, term=1, *, due=True: 0, True),
        (lambda age=0, term=1, defer=0, *, due=True, certain=0: 0, True),
        (lambda age, term=1: 0, False),
        (lambda x, term=1, *, due=True: 0, False),
        (lambda age, term=2, *, due=True: 0, False),
        (lambda age, term, *, due=True: 0, False),
        (lambda age, defer=0, term=1, *, due=True: 0, False),
        (lambda age, *, term=1, due=True: 0, False),
        (lambda age, term=1, *, due=True, interest: 0, False),
    ],
)
def test_a_change_that_would_break_a_caller_is_caught(later, is_compatible):
    def facts(function):
        return [("f",), *(("f", *fact) for fact in _arguments(function))]

    first = facts(lambda age, term=1, *, due=True: 0)
    assert any(snapshots.broken(first, facts(later))) != is_compatible
