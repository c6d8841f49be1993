"""Looking up the inputs that a study or a command names, and remembering what was found."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from mortalitylab.diagnostics import Diagnostics
from mortalitylab.errors import InputChangedError, InputError
from mortalitylab.ingest.sources import addresses, catalogue
from mortalitylab.ingest.sources.files import InputFile, Request, Scratch, find_files

# For each path that was looked up, the SHA-256 of each of its files.
Fingerprints = dict[str, list[str]]

_QUERY_MARK = "\nquery: "


class Origin(NamedTuple):
    """Where a table came from: its name, and any run or approved version that made it."""

    name: str
    run_id: int | None = None
    version: str | None = None
    improvement_years: int | None = None  # the most that a regulator's rule allows
    new_from_year: int | None = None  # the first with experience that an approved run did not see
    edited: bool = False
    formulas: str | None = None  # as JSON: the `derive` and `bands` that made its groups
    improvement: str | None = None  # the path of the scale that was approved with it

    def __str__(self) -> str:
        facts = [f"run {self.run_id}"] * (self.run_id is not None)
        if self.version and not self.name.endswith(f"@{self.version}"):
            facts.insert(0, self.version)
        return f"{self.name} ({'edited from ' * self.edited}{', '.join(facts) or 'an export'})"


@dataclass(frozen=True)
class Sources:
    """What every reader is given: where paths lead, and where its diagnostics go."""

    folder: Path = Path()  # to which paths are relative
    frames: Mapping[str, object] = field(default_factory=dict)  # each in place of a path
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    found: dict[str, list[InputFile]] = field(default_factory=dict)  # by the path asked for
    # Each URL that has a password in it, by the form in which it is shown.
    urls: Mapping[str, str] = field(default_factory=dict, repr=False)
    scratch: Scratch = field(default_factory=Scratch)  # for copies of what lives elsewhere
    origins: dict[str, Origin] = field(default_factory=dict)  # of what runs made, by its path
    # For a replay: the files that each path led to at the time.
    kept: Mapping[str, list[InputFile]] = field(default_factory=dict)
    _hashed: dict[str, list[InputFile]] = field(default_factory=dict)  # spares hashing twice

    def apart(self) -> "Sources":
        """The same inputs, for a reader whose files and diagnostics are kept apart."""
        return replace(self, diagnostics=Diagnostics(), found={})

    def within(self, folder: Path) -> "Sources":
        """For paths that are relative to another folder, such as that of a file of assumptions."""
        return replace(self, folder=folder, frames={}, kept={}, _hashed={})

    def find(self, path: str, name: str | None = None, query: str | None = None) -> list[InputFile]:
        """The files of a path, folder, glob or URL. `name` is what messages call a single file.

        What lives elsewhere is fetched once, however often it is asked for.
        """
        key = self.key_of(path, query)
        if key not in self._hashed:
            whole = self.urls.get(path, path)
            request = Request(whole, query, self.folder, self.scratch, self._frame(path))
            self._hashed[key] = self.kept.get(key) or catalogue.find(request)
        files = self._hashed[key]
        self.found[key] = [replace(file, name=name) for file in files] if name else files
        return self.found[key]

    def files_of(self, key: str) -> list[InputFile]:
        """The files of a key of `fingerprints`."""
        path, _, query = key.partition(_QUERY_MARK)
        return self.find(path, query=query or None)

    @property
    def files(self) -> list[InputFile]:
        """Every file found."""
        return [file for files in self.found.values() for file in files]

    @property
    def hashes(self) -> dict[str, str]:
        """The SHA-256 of each file, by name."""
        return {file.name: file.sha256 for file in self.files}

    @property
    def fingerprints(self) -> Fingerprints:
        """What `unchanged_since` needs to know of the files found."""
        return {path: _fingerprint(self._hashed[path]) for path in self.found}

    def unchanged_since(self, fingerprints: Fingerprints) -> bool:
        """Whether some paths still lead to the same bytes. Nothing is parsed."""
        try:
            for key, was in fingerprints.items():
                if _fingerprint(self.files_of(key)) != was:
                    return False
        except InputError:  # the reader will say what is missing
            return False
        return True

    def confirm_unchanged(self) -> None:
        """Stop if a file is not what it was before it was read, or a path has gained a file."""
        for path in self.found:
            if (before := self._hashed[path])[0].is_copy or path in self.kept:
                continue
            try:
                now = find_files(path, self.folder, before)
            except (InputError, FileNotFoundError) as error:
                del self._hashed[path]  # so that a retry looks afresh
                message = f"An input went away while it was being read. {error}"
                raise InputChangedError(message) from error
            if changed := set(_fingerprint(now)) ^ set(_fingerprint(before)):
                name = min(changed).rpartition(" ")[0]
                self._hashed[path] = now
                raise InputChangedError(
                    f"{name} changed while the data was being read. Nothing was stored. "
                    "Run again once it is complete."
                )

    def key_of(self, path: str, query: str | None = None) -> str:
        """What `found` holds an input under. A database's rows depend on its query too."""
        is_queried = query and addresses.is_url(path) and self._frame(path) is None
        return addresses.shown(path) + (f"{_QUERY_MARK}{query}" if is_queried else "")

    def _frame(self, path: str) -> object:
        return self.frames.get(self.urls.get(path, path))


def _fingerprint(files: list[InputFile]) -> list[str]:
    return [f"{file.name} {file.sha256}" for file in files]
