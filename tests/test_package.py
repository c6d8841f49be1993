"""The wheel, and what it declares."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions

import pytest
from support import ROOT

SOURCES = ("mortalitylab", "pipelines", "sql", "data")


@pytest.mark.slow
def test_the_wheel_holds_the_sources_alone_and_runs_an_example_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    tracked = subprocess.check_output(["git", "ls-files", *SOURCES], cwd=ROOT, text=True).split()
    for name in (*tracked, "pyproject.toml", "README.md"):
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, source / name)
    for stray in ("values.csv", "trial.toml", "results/olmsted/runs/1/study.toml"):
        (source / "data/olmsted" / stray).parent.mkdir(parents=True, exist_ok=True)
        (source / "data/olmsted" / stray).touch()
    build = "from setuptools import build_meta; build_meta.build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
        packed = {name for name in wheel.namelist() if ".dist-info" not in name}
    assert packed == {f"mortalitylab/{name.removeprefix('mortalitylab/')}" for name in tracked}
    assert {"mortalitylab/py.typed", "mortalitylab/__init__.pyi"} < packed

    def command(*arguments):
        script = "import mortalitylab.sql as s; print(s.__file__); import mortalitylab.__main__"
        output = subprocess.check_output(
            [sys.executable, "-c", script, *arguments],
            cwd=tmp_path,
            env={**os.environ, "PYTHONPATH": str(site)},
            text=True,
        )
        assert output.startswith(str(site))
        return output

    command("example")
    output = command("run", "olmsted/study.toml", "--direct")
    assert "7,874 read = 7,871 kept + 3 rejected" in output
    assert "150 valued: liability" in output


def test_the_dependencies_are_what_the_source_imports_each_with_a_lower_bound():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [group for name, group in project["optional-dependencies"].items() if name != "dev"]
    required = [each for group in (project["dependencies"], *extras) for each in group]
    assert [each for each in required if ">=" not in each] == []

    imported = set()
    for file in (*ROOT.glob("mortalitylab/**/*.py"), *ROOT.glob("pipelines/*.py")):
        for line in re.findall(
            r"(?m)^ *((?:from [\w.]+ import|import) [\w(].*)", file.read_text("utf-8")
        ):
            imported.add(re.split(r"[ .]", line)[1])
    providers = packages_distributions()
    used = {
        providers[name][0].lower().replace("_", "-")
        for name in imported - sys.stdlib_module_names - {"mortalitylab"}
    }
    declared = {re.match(r"[\w-]+", each)[0] for each in required}
    assert used ^ declared == {"pymort"}  # whose files are read, and not its code
