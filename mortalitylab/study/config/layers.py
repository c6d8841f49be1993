"""A study's keys: laid over those of the file that it `extends`, and with no password in them."""

import glob
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mortalitylab.errors import InputError
from mortalitylab.ingest.documents import read_toml
from mortalitylab.ingest.sources.addresses import HIDDEN, shown, sqlite_parts
from mortalitylab.ingest.sources.encodings import read_text

Keys = dict[str, Any]

# A bare word is a path only under these keys; elsewhere it is a name, even if a folder has it too.
_PATH_KEYS = re.compile(r"path|deaths|transactions|policies|members|lapses|\w*table|standard")
_NEVER_PATHS = (
    "name",
    "columns",
    "status",
    "sheet",
    "query",
    "where",
    "derive",
    "bands",
    "decimal",
    "blanks",
)
_URL_IN_TEXT = re.compile(r"[a-z][a-z0-9+_]{1,30}://[^\n]*", re.IGNORECASE)


def read_layers(path: Path, extended_by: tuple[Path, ...] = ()) -> Keys:
    """The keys of a file over those that it extends. Tables merge, and any other value replaces."""
    keys = read_toml(path)
    if (base := keys.pop("extends", None)) is None:
        return keys
    if not isinstance(base, str):
        raise InputError(f'{path}: extends must be the path of one file, as in "../base.toml".')
    below, above = path.parent / base, (*extended_by, path.resolve())
    if not below.is_file():
        raise InputError(f"{path} extends {base!r}, which is no file (looked for {below}).")
    if below.resolve() in above:
        raise InputError(f"{path} extends {base!r}, which leads back to it.")
    inherited = _with_texts(
        read_layers(below, above), lambda key, text: _moved(key, text, below.parent, path.parent)
    )
    _give_way_on_window(inherited.get("study"), keys.get("study"))
    return _laid_over(inherited, keys)


def without_passwords(keys: Keys) -> tuple[Keys, dict[str, str]]:
    """The keys as they may be stored, and each whole URL by the form that it has in them."""
    urls: dict[str, str] = {}

    def hidden(key: str, text: str) -> str:
        if (safe := shown(text)) != text:
            urls[safe] = text
        return safe

    def whole_hidden(key: str, text: str) -> str:
        return text if re.fullmatch(r"\$\{\w+\}", text) else HIDDEN

    if "notify" in keys:  # any part of a webhook's URL may be its token
        keys = keys | {"notify": _with_texts(keys["notify"], whole_hidden, skipped=())}
    return _with_texts(keys, hidden, skipped=()), urls


def urls_of(path: Path) -> dict[str, str]:
    """What a study's `Sources` needs, and the study itself never holds: its URLs' passwords."""
    return without_passwords(read_layers(path))[1]


def study_text(path: Path) -> str:
    """The copy that is kept with a run: whole in itself, and with no password."""
    keys, urls = without_passwords(read_layers(path))
    if urls or "notify" in keys or "extends" in read_toml(path):
        import tomli_w

        return tomli_w.dumps(keys)
    # A comment may hold a URL too.
    return _URL_IN_TEXT.sub(_hidden_in_line, read_text(path))


def _hidden_in_line(rest: re.Match[str]) -> str:
    return re.sub(r"""[^\s"']+""", lambda word: shown(word[0]), rest[0])


def _give_way_on_window(template: object, own: object) -> None:
    """A window is either rolling or dated, so a study's own kind replaces its template's other."""
    if isinstance(template, dict) and isinstance(own, dict):
        if "rolling" in own:
            template.pop("start", None)
            template.pop("end", None)
        elif "end" in own:
            template.pop("rolling", None)


def _laid_over(below: Keys, above: Keys) -> Keys:
    return below | {
        key: _laid_over(below[key], value)
        if isinstance(value, dict) and isinstance(below.get(key), dict)
        else value
        for key, value in above.items()
    }


def _with_texts(
    value: Any,
    change: Callable[[str, str], str],
    key: str = "",
    skipped: tuple[str, ...] = _NEVER_PATHS,
) -> Any:
    """With each text changed, given the innermost key above it that may name a path."""
    if isinstance(value, dict):
        is_choice = bool(_PATH_KEYS.fullmatch(key))  # as in table = { F = "women", M = "men" }
        return {
            inner: each
            if inner in skipped
            else _with_texts(each, change, key if is_choice else inner, skipped)
            for inner, each in value.items()
        }
    if isinstance(value, list):
        return [_with_texts(each, change, key, skipped) for each in value]
    return change(key, value) if isinstance(value, str) else value


def _moved(key: str, text: str, old: Path, new: Path) -> str:
    """A path that leads somewhere from the folder `old`, as it is reached from `new`."""
    scheme, path = sqlite_parts(text)
    may_be_path = _PATH_KEYS.fullmatch(key) or re.search("[./]", path)
    if not path or Path(path).is_absolute() or not may_be_path:
        return text
    # With a sheet after #, or a version after @.
    forms = filter(None, (path, path.rpartition("#")[0], path.rpartition("@")[0]))
    if not any(_matches(form, old) for form in forms):
        return text
    try:
        folder = Path(os.path.relpath(old.resolve(), new.resolve()))
    except ValueError:  # on another drive
        folder = old.resolve()
    return scheme + (folder / path).as_posix()


def _matches(pattern: str, folder: Path) -> bool:
    found = glob.iglob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207 (any text)
    return os.path.exists(folder / pattern) or any(found)  # noqa: PTH110 (which never raises)
