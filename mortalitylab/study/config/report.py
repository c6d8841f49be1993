"""The [report] section."""

import shutil
from pathlib import Path

from mortalitylab.options import Options

COMMENTARY_FILE = "commentary.md"  # the copy that a run keeps


class ReportOptions(Options):
    """What the author adds to the memo. None of it changes a result."""

    commentary: str | None = None

    def keep_commentary(self, study_folder: Path, run_files: Path) -> None:
        """Copy the commentary to a run's folder, unless it is still to be written."""
        if self.commentary is not None and (path := study_folder / self.commentary).is_file():
            shutil.copyfile(path, run_files / COMMENTARY_FILE)
