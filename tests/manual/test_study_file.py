"""docs/study-file.md against the models.

A heading names its sections, and each row has keys, their default and what they are. A default in
code is TOML, and every choice is in code and in quotes.
"""

import re
import tomllib

from manual.pages import prose
from study_keys import keys

from mortalitylab.study.config.study import Study

REQUIRED = "Needed"


def documented():
    for part in prose("docs/study-file.md").split("\n## ")[1:]:
        sections = re.findall(r"`\[*([\w.]+)]*`", part.partition("\n")[0])
        for names, default, meaning in re.findall(r"(?m)^\| (`.*?) \|(.*?)\|(.*)\|$", part):
            value = re.fullmatch(r"`([^`]*)`", default := default.strip())
            value = tomllib.loads(f"value = {value[1]}")["value"] if value else None
            words = set(re.findall(r'`"([^"`]*)"`', default + meaning))
            for name in re.findall(r"`([\w.]+)`", names):
                for key in [f"{section}.{name}" for section in sections] or [name]:
                    yield key, (REQUIRED if default == REQUIRED else value, words)


def test_the_page_has_every_key_default_and_choice_and_no_other():
    found = list(documented())
    page = dict(found)
    assert len(page) == len(found)
    models = {}
    for key in keys(Study):
        if "." in key.name or not key.is_section:
            words = {*key.choices, key.default} if isinstance(key.default, str) else {*key.choices}
            models[key.name] = (REQUIRED if key.required else key.default, words)
    assert page == models
