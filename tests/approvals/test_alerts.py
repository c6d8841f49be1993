"""Alerts, against a server on loopback."""

import pytest
from servers import TOKEN, free_port, webhook
from support import command, gompertz_cells, write_study

DRIFTING = [{"name": "pricing", "table": "sult", "tolerance": 0.05}]  # far below these deaths
NOTIFY = {"urls": ["${HOOK}"]}


@pytest.fixture
def messages(monkeypatch):
    with webhook() as (url, messages):
        monkeypatch.setenv("HOOK", url)
        yield messages


def study(folder, name="test", **sections):
    (folder := folder / name).mkdir()
    gompertz_cells(plan="Private label").write_csv(folder / "cells.csv")
    usual = {"data": {"path": "cells.csv"}, "study": {"by": "plan"}, "notify": NOTIFY}
    return write_study(folder, name, **usual | sections)


@pytest.mark.parametrize("way", ["direct", pytest.param("prefect", marks=pytest.mark.slow)])
def test_each_study_sends_one_message_for_its_end(tmp_path, messages, way, request):
    if way == "prefect":
        request.getfixturevalue("prefect_server")
    direct = ["--direct"] * (way == "direct")
    fine, drifts = study(tmp_path, "fine"), study(tmp_path, "drifts", expected=DRIFTING)
    assert command("run", fine, drifts, *direct).exit_code == 5
    others = [
        study(tmp_path, "held", validation={"min_events": 1e9}, expected=DRIFTING),
        study(tmp_path, "lost", data={"path": "Private name.csv"}),
        study(tmp_path, "typo", graduaton={}),
    ]
    assert command("run", *others, *direct).exit_code == 2
    assert sorted(each["title"].removeprefix("mortalitylab: ") for each in messages) == [
        "drifts has drifted",
        "held was held back",
        "lost failed",
        "typo failed",
    ]
    assert "failed validation (min_events)" in str(messages)
    assert "Private" not in str(messages)


def test_a_failure_to_send_loses_nothing_and_shows_no_token(tmp_path):
    with webhook(status=500) as (url, messages):
        urls = [f"json://127.0.0.1:{free_port()}/{TOKEN}", url, f"nonsense://{TOKEN}", "${UNSET_}"]
        path = study(tmp_path, expected=DRIFTING, notify={"urls": urls})
        done = command("run", path, "--direct")
    assert (done.exit_code, len(messages)) == (5, 1)
    assert done.stderr.count("The alert was not sent") == 4
    assert (path.parent / "results/test/table.csv").exists()
    assert TOKEN not in done.output


def test_check_says_that_no_alert_could_be_sent(tmp_path, monkeypatch):
    monkeypatch.delenv("HOOK", raising=False)
    assert "needs the environment variable HOOK" in command("check", study(tmp_path)).output
