"""MP-style scales. The expected rates are the Society of Actuaries' published ones."""

import numpy as np
import pytest

import mortalitylab as ml

# The table, and the last year of its history.
EDITIONS = {3385: 2012, 3386: 2012, 3481: 2013, 3482: 2013, 3605: 2014, 3606: 2014}
EDITIONS |= {3607: 2015, 3608: 2015, 3609: 2016, 3610: 2016}


@pytest.mark.parametrize(("table", "last_year"), EDITIONS.items())
def test_a_published_scale_is_rebuilt_from_its_history(table, last_year):
    published = ml.read_table(f"soa:{table}")
    history = ml.ImprovementScale(published.rates[:, : last_year - 1950], 20, 1951)
    long_term = dict(enumerate(published.rates[:, -1], 20))
    taper, ages = ((95, 115), 101) if last_year < 2016 else (None, 76)
    rebuilt = history.converging(long_term, taper=taper)
    assert np.abs(rebuilt.rates - published.rates)[:ages].max() < 0.0001


def test_another_long_term_rate_keeps_the_history_and_converges_anew():
    published = ml.read_table("soa:3610")
    changed = published.with_long_term(0.02)
    assert (changed.rates[:, : 2016 - 1950] == published.rates[:, : 2016 - 1950]).all()
    assert changed.rate([40, 95, 105, 115], 2050) == pytest.approx([0.02, 0.02, 0.01, 0])
    # Five years on, the two paths have gone s(1/2) = 1/2 and s(1/4) = 5/32 of their way.
    by_age, by_cohort = published.rate([70, 65], 2016)
    by_hand = (by_age + (0.02 - by_age) / 2 + by_cohort + (0.02 - by_cohort) * 5 / 32) / 2
    assert changed.rate(70, 2021) == pytest.approx(by_hand, abs=0.0001)


def test_what_cannot_be_done_is_refused():
    with pytest.raises(ml.InputError, match="last_year"):
        ml.read_table("soa:3135").with_long_term(0.01)  # MP-2014 has slopes
    with pytest.raises(ml.InputError, match="by age and year"):
        ml.ImprovementScale([0.01, 0.02]).converging(0.01)
    with pytest.raises(ml.InputError, match=r"write 1% as 0\.01"):
        ml.read_table("soa:3610").with_long_term(0.75)
