from typing import get_args

from support import ROOT, command

from mortalitylab.cli.studies.example import Name


def test_every_example_is_offered():
    assert set(get_args(Name)) == {page.parent.name for page in ROOT.glob("data/*/README.md")}


def test_an_example_keeps_its_credit_and_writes_over_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "Mayo Clinic" in command("example").stdout
    assert (tmp_path / "olmsted/LICENSE.txt").exists()
    (study := tmp_path / "olmsted/study.toml").write_text("mine")
    for arguments in ([], ["term", "olmsted"], ["term", study]):
        refused = command("example", *arguments)
        assert (refused.exit_code, study.read_text()) == (2, "mine")
        assert "exists already" in refused.stderr
    (empty := tmp_path / "empty").mkdir()
    assert command("example", "term", empty).exit_code == 0
    assert (empty / "census.csv").read_bytes() == (ROOT / "data/term/census.csv").read_bytes()
