"""A TOML file with the keys of one of a study's sections, for the commands that value a file."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from mortalitylab.cli import flags
from mortalitylab.options import Options, is_one_table
from mortalitylab.portfolios.books import valuation_date
from mortalitylab.portfolios.policy_options import CapitalOptions, Scenarios
from mortalitylab.study.config.layers import read_layers

_NOT_A_FILE = re.compile("sult|ilt|soa:.*|projection|.*://.*", re.IGNORECASE)


class _Stresses(Options):
    scenario: Scenarios = ()
    capital: CapitalOptions | None = None


class SectionFile(NamedTuple):
    """What such a file gives."""

    keys: dict[str, Any]
    by: list[str]
    scenarios: Scenarios
    capital: bool


def read_section(path: Path | None, name: str, file_keys: Collection[str]) -> SectionFile:
    """A file of a section's keys, or a whole study. The files that it names are beside it."""
    if path is None:
        return SectionFile({}, [], (), False)

    def located(given: Any, is_file: bool = False) -> Any:
        if isinstance(given, list):
            return [located(each) for each in given]
        if isinstance(given, dict):
            for_groups = is_file and not is_one_table(given) and "path" not in given
            return {
                key: each
                if key == "columns"
                else located(each, for_groups or key in (*file_keys, "path", "below"))
                for key, each in given.items()
            }
        is_path = is_file and isinstance(given, str) and not _NOT_A_FILE.fullmatch(given)
        return str(path.parent / given) if is_path else given

    keys, by = read_layers(path), []
    stresses = flags.validated(
        _Stresses, **{key: keys.pop(key) for key in _Stresses.model_fields if key in keys}
    )
    if isinstance(keys.get(name), dict):
        keys = {key: section for key, section in keys.items() if isinstance(section, dict)}
        by = keys.get("study", {}).get("by", [])
        keys = keys[name] | {"date": valuation_date(keys, name)}
    by = [by] if isinstance(by, str) else by
    return SectionFile(located(keys), by, stresses.scenario, stresses.capital is not None)
