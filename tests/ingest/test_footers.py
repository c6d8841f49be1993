import pytest
from support import expose

from mortalitylab.ingest.sources import footers, relations

BODY = "plan,entry_age,exit_age,status\n" + "a,60,61,1\n" * 9 + "b,60,-1,0\n" + "a,60,62,0\n" * 9


@pytest.mark.parametrize(
    ("content", "is_cut"),
    [
        (BODY + "Total,,,1\n", True),
        (BODY + '\n,,,\n"Grand total",9\nSource: our records', True),
        ((BODY + "(19 rows affected)\n\n").replace("\n", "\r\n"), True),
        (BODY.replace("b,", "\nb,") + "Total,,,1", True),
        (BODY + "Total,,,1\nTotal,,,1", False),
        (BODY.replace("b,", "Total,") + "Total,,,1", False),
        ("status,entry_age,exit_age,plan\n" + "1,60,61,a\n" * 20 + '0,60,61,"a\nand more"', False),
    ],
)
def test_cutting_a_footer_off_agrees_with_the_walk(content, is_cut, monkeypatch):
    walked, copies = expose(content, factors=["plan"]), []

    def watched(*arguments):
        copies.append(footers.cut_footer(*arguments))
        return copies[-1]

    monkeypatch.setattr(footers, "_TAIL_BYTES", 80)
    monkeypatch.setattr(relations, "cut_footer", watched)
    scanned = expose(content, factors=["plan"])
    assert any(copies) == is_cut
    assert (scanned.counts, scanned.warnings) == (walked.counts, walked.warnings)
    assert scanned.records.equals(walked.records)
    assert scanned.rejects.equals(walked.rejects)
