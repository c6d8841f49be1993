"""The result tables. Each `ResultTable` in a module of this package is one."""

import importlib
import pkgutil

from mortalitylab.warehouse.declaration import ResultTable

TABLES: dict[str, ResultTable] = {
    value.name: value
    for module in pkgutil.iter_modules(__path__, f"{__name__}.")
    for value in vars(importlib.import_module(module.name)).values()
    if isinstance(value, ResultTable)
}


def declared(name: str) -> ResultTable:
    """The table of a name. To give rows for any other is a fault in the program."""
    if name not in TABLES:
        raise ValueError(f"The result table {name!r} is not declared in {__name__}.")
    return TABLES[name]
