"""What the cases share: cached files, the peers' environments, and the check that sides agree."""

import json
import os
import platform
import shutil
import sys
import tempfile
from dataclasses import dataclass, field
from importlib.metadata import distributions, version
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measuring import Cost, measure

ROOT = Path(__file__).parents[1]
Answer = dict[str, Any]
Row = dict[str, str]  # of a Markdown table, by heading

_NUMPY, _POLARS = (f"{name}=={version(name)}" for name in ("numpy", "polars"))
_PEERS = {
    "actxps": ["actxps==1.1.0", _POLARS],
    "lifelines": ["lifelines==0.30.3", _NUMPY, _POLARS, "pandas"],
    "pyliferisk": ["pyliferisk==1.12.0", _NUMPY, _POLARS],
    "lifelib": ["lifelib==0.17.6", "modelx==0.33.0", _NUMPY, "pandas", "openpyxl"],
}


@dataclass
class Bench:
    """One run of the benchmarks. `folder` is kept for the next, and `scratch` is not."""

    folder: Path
    scratch: Path
    shrink: int
    peers_used: dict[str, str] = field(default_factory=dict)

    def size(self, full: int) -> int:
        return max(full // self.shrink, 1)

    def new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch))

    def simulated(self, name: str, count: int, form: str = "parquet") -> Path:
        """The frame that a function of `simulated.py` gives, as Parquet or CSV."""
        path = self.folder / f"{name}-{count}.{form}"
        if not path.exists():
            draft = self.scratch / path.name
            measure(sys.executable, "-m", "benchmarks.simulated", name, count, draft)
            draft.replace(path)
        return path

    def side(self, name: str, *arguments: object, peer: str | None = None) -> tuple[Cost, Answer]:
        """The best time of some work (see `side.py`), its process's peak memory, and its answer."""
        out, python = self.scratch / "answer.npz", self._python(peer) if peer else sys.executable
        given = [json.dumps(argument, default=str) for argument in arguments]
        whole = measure(python, "-m", "benchmarks.side", name, out, *given)
        with np.load(out) as saved:
            answer = dict(saved)
        return Cost(*answer.pop("seconds"), whole.gib), answer

    def setting(self) -> list[Row]:
        """The hardware, and the versions on each side."""
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
        names = ("mortalitylab", "duckdb", "polars", "numpy", "scipy", "prefect")
        facts = {
            "Machine": f"{os.cpu_count()} cores of {_processor()}, {memory:.0f} GiB",
            "System": f"{platform.system()}, Python {platform.python_version()}",
            "Ours": ", ".join(f"{name} {version(name)}" for name in names),
            **self.peers_used,
        }
        return [{"Setting": name, "Was": fact} for name, fact in facts.items()]

    def _python(self, peer: str) -> Path:
        home, wanted = self.folder / peer, _PEERS[peer]
        python, record = home / "bin/python", home / "requirements.txt"
        if not record.exists() or record.read_text().split() != wanted:
            print(f"Installing {peer} in {home}", file=sys.stderr)
            shutil.rmtree(home, ignore_errors=True)
            measure(sys.executable, "-m", "venv", home)
            measure(python, "-m", "pip", "install", *wanted)
            record.write_text("\n".join(wanted))
        packages = distributions(path=[str(path) for path in home.glob("lib/*/site-packages")])
        found = {package.name.lower(): package.version for package in packages}
        names = [requirement.partition("==")[0] for requirement in wanted]
        self.peers_used[peer] = ", ".join(f"{name} {found[name]}" for name in names)
        return python


def confirm_same(work: str, ours: Answer, theirs: Answer, tolerance: float) -> float:
    """The largest gap, as a share of the largest value of its kind. Too large a one is fatal."""
    gaps = []
    for name, wanted in theirs.items():
        if ours[name].shape != wanted.shape:
            sys.exit(f"{work}: {name} has the shape {ours[name].shape}, not {wanted.shape}.")
        gaps.append(np.abs(ours[name] - wanted).max() / np.abs(wanted).max())
        if not gaps[-1] <= tolerance:
            sys.exit(f"{work}: the two sides DISAGREE on {name}, by a relative {gaps[-1]:.1e}.")
    return float(max(gaps))


def seconds(value: float) -> str:
    """Three significant figures, or whole seconds."""
    return f"{value:.0f}" if value >= 99.95 else f"{value:#.3g}"


def figures(cost: Cost) -> Row:
    return {"Wall, s": seconds(cost.wall), "CPU, s": seconds(cost.cpu), "GiB": f"{cost.gib:.2f}"}


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    for line in listing.read_text().splitlines() if listing.exists() else []:
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.machine()
