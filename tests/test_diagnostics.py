import pytest

from mortalitylab.diagnostics import AS_WARNINGS, Diagnostics, Personal, grouped
from mortalitylab.errors import MortalityLabWarning


def test_a_personal_field_is_only_in_the_users_own_message():
    found = Diagnostics()
    found.warn("gap", "A life of <age> died {here}.", age=Personal(71.234, "about 71"))
    assert grouped(found) == ["A life of 71.234 died {here}."]
    assert grouped(found, shareable=True) == ["A life of about 71 died {here}."]
    assert [each.personal for each in found] == [("age",)]


def test_repeats_are_one_entry_that_names_each_group():
    found = Diagnostics()
    for number, group in enumerate("abcde"):
        found.about(group).warn("thin", "Thin.")
        found.about(group).warn("thin", "Thin.")
        found.about(group).warn("count", f"Only {number}.")
    found.note("aside", "A note.")
    assert grouped(found) == [
        "a; b; c; d; e: Thin.",
        "a: Only 0.\nb: Only 1.\nc: Only 2.\nLikewise for d; e.",
    ]
    assert grouped(found, "note") == ["A note."]


def test_a_caller_who_collects_nothing_gets_pythons_warnings_and_no_notes():
    AS_WARNINGS.note("aside", "A note.")
    with pytest.warns(MortalityLabWarning) as caught:
        AS_WARNINGS.about("sex = F").warn("thin", "Thin.")
    assert [str(each.message) for each in caught] == ["sex = F: Thin."]
    assert not list(AS_WARNINGS)
