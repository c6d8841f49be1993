"""Commands on a system with another code page, and other rules for names."""

import codecs
import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import gompertz_cells, write_study
from typer.testing import CliRunner

import mortalitylab as ml
from mortalitylab.cli.main import app
from mortalitylab.study import runner
from mortalitylab.study.history.lookup import default_folder

TOWN = "Łódź"  # not in Windows' Western code page


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outside") / ("which" if os.name == "nt" else "which?")
    folder.mkdir()
    gompertz_cells(town=TOWN).write_csv(folder / "cells.csv")
    path = write_study(folder, data={"path": "cells.csv"}, study={"by": "town"})
    ml.run_study(path)
    return path


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_redirected_text_is_utf8_whatever_the_code_page(study):
    done = subprocess.run(
        [sys.executable, "-m", "mortalitylab", "sql", study],
        input=f"SELECT DISTINCT town FROM life_table WHERE town = '{TOWN}'".encode(),
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        check=True,
    )
    assert done.stdout.decode().split() == ["town", "----", TOWN]


@pytest.mark.parametrize(("flags", "mark"), [((), b""), (("--excel",), codecs.BOM_UTF8)])
def test_only_excel_gets_a_byte_order_mark(study, tmp_path, flags, mark):
    shown = invoke("sql", study, "SELECT DISTINCT town FROM life_table", "--format", "csv", *flags)
    assert shown.stdout_bytes == mark + f"town\n{TOWN}\n".encode()
    invoke("export", study, "-o", tmp_path / "table.csv", *flags)
    assert (tmp_path / "table.csv").read_bytes().startswith(mark + b"town,age,")
    assert ml.read_table(tmp_path / "table.csv").q[0] > 0


def test_a_question_mark_in_the_path_does_not_stop_pruning(study):
    assert invoke("prune", study, "--keep", 1).stdout == "Runs removed: none\n"


def test_an_interrupted_query_ends_in_one_line(study, monkeypatch):
    def interrupted(*_):
        raise RuntimeError("Query interrupted")

    monkeypatch.setattr(runner, "_begin", interrupted)
    done = invoke("run", study, "--direct")
    assert (done.exit_code, done.stderr) == (130, "Starting\nInterrupted.\n")


def test_a_study_may_have_the_name_of_a_windows_device():
    assert default_folder(Path("study.toml"), "aux") == Path("results/%61ux")
    assert default_folder(Path("study.toml"), "auxiliary") == Path("results/auxiliary")
