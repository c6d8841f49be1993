"""Follows a page as a reader would: each block in turn, in one folder and one Python session."""

import doctest
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path

from manual.pages import blocks, read
from support import ROOT, command, eventually

from mortalitylab.portfolios.assumptions import Assumptions
from mortalitylab.study.config.study import Study

_NOT_CODE = ("text", "csv", "json", "math")
_SERVERS = re.compile(
    r"(?m)^(from )?prefect\b|^make demo"
    r"|^mortalitylab (schedule|run (?!.*--direct)|.*--(workers|cluster))"
)
# What a piece of a study leaves unsaid.
_REST_OF_A_SECTION = {
    "data": {"path": "census.csv"},
    "valuation": {"policies": "policies.csv", "interest": 0.05},
    "pension": {"members": "members.csv", "interest": 0.04, "accrual": 0.01, "retirement_age": 65},
}


def needs_a_server(block):
    return bool(_SERVERS.search(block.code))


class Reader(ExitStack):
    """Works in the current folder, and stops on exit whatever the page left running."""

    def __init__(self, page):
        super().__init__()
        self.page, self.names = page, {"__name__": "__main__"}
        self.printed = ""

    def follow(self, block):
        if block.language not in _NOT_CODE:
            getattr(self, block.language)(block.code, block.line)

    def pycon(self, code, line):
        test = doctest.DocTestParser().get_doctest(code, self.names, self.page, self.page, line)
        outcome = doctest.DocTestRunner().run(test, clear_globs=False)
        assert (outcome.failed, outcome.attempted) == (0, code.count(">>> "))
        self.names = test.globs

    def python(self, code, line):
        exec(compile("\n" * line + code, ROOT / self.page, "exec"), self.names)

    def toml(self, code, line):
        if named := re.match(r"# ([\w-]+\.toml)\n", code):  # a whole file, for the reader to save
            Path(named[1]).write_text(code, "utf-8")
            return
        keys = tomllib.loads(code)
        if "risk_discount_rate" in keys:
            Assumptions.model_validate(keys)
            return
        for section in _REST_OF_A_SECTION.keys() & {"data", *keys}:
            keys[section] = _REST_OF_A_SECTION[section] | keys.get(section, {})
        Study.model_validate({"name": "example"} | keys)

    def sql(self, code, line):
        if not Path("results/term").exists():
            self._mortalitylab("run", "study.toml", "--direct")
        self._mortalitylab("sql", "results/term", code)

    def output(self, code, line):
        """Each line shown is in what the last block of commands printed, whatever its spacing."""
        printed = f" {' '.join(self.printed.split())} "
        for shown in filter(None, map(str.split, code.splitlines())):
            assert f" {' '.join(shown)} " in printed, f"{self.page}:{line}\n{self.printed}"

    def sh(self, code, line=0):
        self.printed = ""
        for text in code.replace("\\\n", " ").splitlines():
            match shlex.split(text, comments=True):
                case [] | ["source", ".venv/bin/activate"]:
                    pass
                case ["cd", folder]:
                    os.chdir(folder)
                case ["mortalitylab", "schedule", *_] | ["prefect", "worker", *_] as words:
                    self._leave_running([word for word in words if word != "&"])
                case ["mortalitylab", *words]:
                    self._mortalitylab(*words)
                case ["prefect", *_] as words:
                    subprocess.run([sys.executable, "-m", *words], check=True, timeout=300)
                case ["python", script] if Path(script).exists():
                    runpy.run_path(script, run_name="__main__")
                case ["make", target, *_]:
                    self._make(target)
                # The rest would install or benchmark, so they need only exist.
                case ["python" | ".venv/bin/python", script, *_]:
                    assert (ROOT / script).exists(), text
                case ["pip", "install", "." | ".[dask]"]:
                    pass
                case _:
                    raise AssertionError(f"{self.page}: no way to try {text!r}")

    def _mortalitylab(self, *words):
        ours = [self._cluster() if word.startswith("tcp://") else word for word in words]
        done = command(*ours)
        assert done.exit_code == 0, f"{self.page}: {shlex.join(words)}\n{done.output}"
        self.printed += done.output

    def _make(self, target):
        """Run the target's own mortalitylab commands, and neither its install nor its tests."""
        rule = re.search(rf"(?m)^{target}:.*\n((?:\t.*\n)*)", read("Makefile"))
        assert rule, f"{self.page}: make has no {target}"
        self.sh("\n".join(re.findall(r"\$\(BIN\)/(mortalitylab .*)", rule[1])))

    def _cluster(self):
        from distributed import LocalCluster

        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
        return self.enter_context(LocalCluster(n_workers=1, **options)).scheduler_address

    def _leave_running(self, words):
        log = self.enter_context(Path(f"{words[0]}.log").open("w"))  # noqa: SIM115
        process = subprocess.Popen([sys.executable, "-u", "-m", *words], stdout=log)

        def stop():
            was_running = process.poll() is None
            process.terminate()
            process.wait(60)
            assert was_running, f"{self.page}: {shlex.join(words)} ended by itself"

        self.callback(stop)
        assert eventually(lambda: Path(log.name).stat().st_size or process.poll() is not None, 180)


def lay_out(folder, page):
    """A clone's examples, with the term census as the reader's own. Gives the folder to work in."""
    for name in ("data", "sql/examples"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("results"))
    shutil.copy(ROOT / "data/term/census.csv", folder)
    if "-o study.toml" not in read(page):
        shutil.copy(ROOT / "data/term/study.toml", folder)
    for name, text in _files_described(page).items():
        (folder / name).write_text(text, "utf-8")
    return (folder / page).parent if page.startswith("data/") else folder


def _files_described(page):
    if page != "docs/pensions.md":
        return {}
    shown = {block.language: block.code for block in blocks(page)}
    members = "id,status,age,service,salary,pension\n1,active,62,20,50000,\n2,pensioner,70,,,9000\n"
    return {"scheme.toml": shown["toml"], "service.csv": shown["csv"], "members.csv": members}
