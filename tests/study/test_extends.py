"""One template under several studies, and what a run keeps of a study file."""

import tomllib

import pytest

from mortalitylab import InputError
from mortalitylab.study.config.layers import read_layers, study_text, urls_of
from mortalitylab.study.config.study import read_study

BASE = """
name = "tables"
[data]
path = "census.csv"
decimal = "."
columns = { id = "ref", amount = "face" }
[study]
end = 2024-12-31
by = ["sex", "region"]
[valuation]
policies = "sqlite:///admin.db"
table = { F = "tables/f.xlsx#rates", M = "sult" }
interest = "tables/curve*.csv"
"""


def test_keys_are_laid_over_the_template_whose_own_files_stay_its_own(tmp_path):
    for name in ("tables/f.xlsx", "tables/curve1.csv", "admin.db", "schemes/a/census.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / name).touch()
    (tmp_path / "base.toml").write_text(BASE)
    (tmp_path / "schemes/all.toml").write_text('extends = "../base.toml"\nstudy.by = ["sex"]')
    path = tmp_path / "schemes/a/study.toml"
    path.write_text('extends = "../all.toml"\ndata.columns.id = "number"')
    study = read_study(path)
    assert (study.name, study.study.by, study.study.end.year) == ("tables", ("sex",), 2024)
    assert (study.data.path, study.data.columns) == (
        "census.csv",
        {"id": "number", "amount": "face"},
    )
    assert tomllib.loads(study_text(path))["valuation"] == {
        "policies": "sqlite:///../../admin.db",
        "table": {"F": "../../tables/f.xlsx#rates", "M": "sult"},
        "interest": "../../tables/curve*.csv",
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('extends = "study.toml"', "leads back to it"),
        ('extends = "lost.toml"', "which is no file"),
        ("extends = [1]", "the path of one file"),
        ("x = " + "[" * 1000 + "]" * 1000, "levels of keys"),
        ("x = " + "[" * 60 + "]" * 60, "levels of keys"),
        ("a." * 30_000 + "a = 1", "levels of keys"),
        ("x = " + "9" * 5000, "not a TOML file"),
        ('name = "a"\ndata.path = "C:\\Users\\me.csv"\n', "in single quotes"),
    ],
    ids=range(8),
)
def test_a_file_that_cannot_be_followed_is_refused(tmp_path, text, message):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_study(tmp_path / "study.toml")


def test_neither_the_study_nor_its_copy_holds_a_password(tmp_path):
    path, url = tmp_path / "study.toml", "mysql://me:hunter2@db/admin"
    path.write_text(f'name = "a"\n[data]\npath = "a.csv"  # was "{url}"\n')
    assert study_text(path) == path.read_text().replace("hunter2", "***")
    path.write_text(
        'name = "a"\n[data]\npath = "a.csv"\ndeaths = "mysql://me:hunte\\u00722@db/admin"'
    )
    assert "hunte" not in study_text(path) + repr(read_study(path))
    assert list(urls_of(path).values()) == [url]


def test_a_window_of_one_kind_replaces_the_templates_of_the_other(tmp_path):
    (tmp_path / "base.toml").write_text('[study]\nstart = 2020-01-01\nend = 2024-12-31\nby = "sex"')
    (tmp_path / "rolling.toml").write_text('extends = "base.toml"\nstudy.rolling.years = 1')
    (tmp_path / "dated.toml").write_text('extends = "rolling.toml"\nstudy.end = 2023-12-31')
    assert read_layers(tmp_path / "rolling.toml") == {
        "study": {"by": "sex", "rolling": {"years": 1}}
    }
    assert read_layers(tmp_path / "dated.toml")["study"].keys() == {"by", "end"}
