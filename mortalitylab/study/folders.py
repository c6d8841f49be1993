"""Where a study's results are. Finding them loads none of the steps, so a query starts quickly."""

import os
from pathlib import Path
from urllib.parse import quote

from mortalitylab.errors import InputError
from mortalitylab.ingest.documents import read_toml


def results_folder(results: str | os.PathLike[str]) -> Path:
    """The folder that RESULTS means: itself, or the default one of a study file."""
    if (path := Path(results)).is_dir():
        return path
    name = read_toml(path).get("name")
    if not name or not isinstance(name, str):
        raise InputError(f"{path} is not a study file, since it has no name, or a results folder.")
    return default_folder(path, name)


def default_folder(study_file: Path, study_name: str) -> Path:
    """results/<name>/ beside the study file. What a folder's name cannot hold is %-encoded."""
    name = "".join(
        letter if letter.isalnum() else quote(letter, safe=" (),+&'") for letter in study_name
    )
    return study_file.parent / "results" / (name if name.strip(". ") else name.encode().hex())
