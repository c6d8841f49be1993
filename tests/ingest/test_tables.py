import pytest

import mortalitylab as ml


def read(tmp_path, content, **options):
    (tmp_path / "table.csv").write_text(content)
    return ml.read_table(tmp_path / "table.csv", **options)


def test_a_plain_table(tmp_path):
    table = read(tmp_path, "Age,q,note\n61,0.2,b\n60,0.1,a\n62,1,c\n")
    assert (table.start_age, list(table.q), table.age_basis) == (60, [0.1, 0.2, 1], None)


def test_a_select_table(tmp_path):
    rows = "60,1,0.01\n61,2,0.02\n61,1,0.03\n62,2,0.04\n62,,0.5\n63,,1\n"
    table = read(tmp_path, "age,policy_year,q\n" + rows)
    assert table.life(60).survival(3) == pytest.approx(0.99 * 0.98 * 0.5)
    assert table.life(61).survival(2) == pytest.approx(0.97 * 0.96)


def test_one_of_several_tables(tmp_path):
    content = "sex,age,q\nF,60,0.1\nM,60,0.2\n"
    assert list(read(tmp_path, content, group={"sex": "M"}).q) == [0.2]
    with pytest.raises(ml.InputError, match="line 3: age 60 appears again"):
        read(tmp_path, content)
    with pytest.raises(ml.InputError, match=r"no table for sex = X\. It has: sex = F, M"):
        read(tmp_path, content, group={"sex": "X"})


def test_sult_has_its_published_annuity():
    # Dickson, Hardy and Waters give 13.5498 at age 65 and 5%.
    assert ml.annuity(ml.read_table("sult").life(65)).value(0.05) == pytest.approx(
        13.5498, abs=5e-5
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age,q\n60,0.1\n62,0.2\n", "no q at age 61"),
        ("age,q\n60,1.5\n", "line 2: q '1.5': not between 0 and 1"),
        ("age,q\n60,\n61,1\n", "line 2: q: missing"),
        ("age,rate\n60,0.1\n", "no column 'q'"),
        ("age,q\n", "no rows"),
        ("age,q\n60,8.5\n61,9.5\n", "q_per_1000"),
        ("age,l\n60,90\n61,95\n", "line 3: l .95. is negative, or rises"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, content, message):
    with pytest.raises(ml.InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "content",
    [
        "x,lx\n80,1000\n81,900\n82,720\n83,0\n",
        'Age,l\n80,"100,000"\n81,"90,000"\n82+,"72,000"\n',
        "age,1000qx\n80,100\n81,200\n82,1000\n",
        "age,q\n80,100\n81,200\n82,1000\n",
        "age;q (%)\n80;10,0\n81;20\n82;100\n",
        "Life table\n\n Year  Age   qx\n 2020   80  0.1\n 2020   81  0.2\n 2020  82+  1.0\n",
    ],
)
def test_a_table_of_l_or_q_per_unit_or_per_thousand(tmp_path, content):
    table = read(tmp_path, content)
    assert (table.start_age, list(table.q)) == (80, pytest.approx([0.1, 0.2, 1]))


def test_a_group_is_found_in_any_case(tmp_path):
    assert list(read(tmp_path, "sex,age,q\nF,60,0.1\nM,60,0.2\n", group={"sex": "m "}).q) == [0.2]


def test_published_tables_and_scales(tmp_path):
    assert ml.read_table("soa:2585").q[65] == 0.008106
    assert isinstance(ml.read_table("soa:3610"), ml.ImprovementScale)
    rows = "60,2020,0.01\n60,2021,0.02\n61,2020,0.03\n61,2021,0.04\n"
    assert read(tmp_path, "age,year,improvement\n" + rows).rate(61, 2020) == 0.03
    with pytest.raises(ml.InputError, match="one rate for each"):
        read(tmp_path, "age,year,improvement\n" + rows[13:])
