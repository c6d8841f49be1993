"""The wheel, installed outside the checkout, and the examples, copied there."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest
from support import ROOT

import mortalitylab as ml

SOURCES = ("mortalitylab", "pipelines", "sql")
CLUTTER = shutil.ignore_patterns("__pycache__", "results")


def test_the_olmsted_study_runs_from_a_wheel(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in SOURCES:
        shutil.copytree(ROOT / name, source / name, ignore=CLUTTER)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    files = {path.relative_to(source).as_posix() for path in source.glob("*/**/*.*")}
    build = "from setuptools import build_meta; build_meta.build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
        packed = {name for name in wheel.namelist() if ".dist-info" not in name}
    assert packed == {f"mortalitylab/{name.removeprefix('mortalitylab/')}" for name in files}

    example = shutil.copytree(ROOT / "data/olmsted", tmp_path / "olmsted", ignore=CLUTTER)
    script = "import mortalitylab.sql as s; print(s.__file__); import mortalitylab.__main__"
    output = subprocess.check_output(
        [sys.executable, "-c", script, "run", "study.toml", "--direct"],
        cwd=example,
        env={**os.environ, "PYTHONPATH": str(site)},
        text=True,
    )
    assert output.startswith(str(site))
    assert "7,874 read = 7,871 kept + 3 rejected" in output
    assert "150 valued: liability" in output


@pytest.mark.filterwarnings("ignore::mortalitylab.MortalityLabWarning")
@pytest.mark.parametrize(
    "study", sorted(ROOT.glob("data/*/study.toml")), ids=lambda p: p.parent.name
)
def test_an_example_runs_where_it_is_copied(tmp_path, study):
    copy = shutil.copytree(study.parent, tmp_path / "copy", ignore=CLUTTER)
    results = ml.run_study(copy / "study.toml")
    assert results.sql("SELECT status FROM runs").item() == "published"
    assert results.folder.is_relative_to(copy)
