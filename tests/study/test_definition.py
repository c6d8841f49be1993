import pytest

from mortalitylab import InputError
from mortalitylab.study.config.study import read_study

START = 'name = "a"\n[data]\npath = "a.csv"\n'
VALUATION = START + '[valuation]\npolicies = "p.csv"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('name = "a"', "data: missing"),
        ("name = ", "line 1|end of document"),
        (START + "max_rejects = 0.1", "Did you mean 'max_rejected'"),
        (START + "[graduaton]", "Did you mean 'graduation'"),
        (START + "[study]\nstart = 2020-01-01\nend = 2019-01-01", "after end"),
        (START + '[study]\nby = ["Year"]', r'columns = \{ year_group = "Year" \}'),
        (START + '[study]\nby = ["sex"]\nfactors = ["Sex"]', "named twice"),
        (START + '[study]\nage = "nearest"', "'birthday' or 'policy'"),
        (START + "[graduation]\nages = [90, 50]", "rising"),
        (START + '[validation]\nfail_on = ["chisq"]', "'chi_square'"),
        (START + "[graduation]\nsmoothing = true", "graduation.smoothing: .* cannot be true"),
        (START + "[validation]\nmin_events = false", "cannot be false"),
        (START + '[study]\nend = "31/12/2024"', "write a date as 2024-12-31"),
        (VALUATION + 'interest = 0.05\ntable = ""', "valuation.table: it is empty"),
        (VALUATION + "interest = 0.05\nexpenses = { claim = true }", "claim cannot be true"),
        (VALUATION + "interest = 0\nimprovement = 2", r"mistakes:\s+valuation.improvement: 2 .*$"),
        (VALUATION + "interest = 0\nimprovement = { F = 2 }", r":\s+valuation.improvement.F: .*$"),
        (VALUATION + "interest = 5", "write 5% as 0.05"),
        (VALUATION + 'interest = "5%"', "write 5% as 0.05"),
        (VALUATION + "interest = 0.05\nexpenses = { inital = 1 }", "Did you mean 'initial'"),
        (VALUATION + "interest = 0.05\nexpenses = { initial = -1 }", "initial"),
        (VALUATION + 'interest = 0.05\n[graduation]\nmethod = "none"', "needs a table"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_study(tmp_path / "study.toml")
