"""The public surface as it is now. Each fact is a path, such as class, method, argument."""

import ast
import hashlib
import inspect
import json
import re
import tempfile
import textwrap
from pathlib import Path

import duckdb
import typer.main
from study_keys import choices, keys
from support import gompertz_cells, run

import mortalitylab as ml
from mortalitylab.cli.main import app
from mortalitylab.options import Options
from mortalitylab.portfolios.assumptions import Assumptions
from mortalitylab.study.config.study import Study
from mortalitylab.warehouse.migrations import MIGRATIONS

REQUIRED = " (required)"
INHERITED = "(inherited)"  # ends a fact that holds, but is written down under a base class


def python():
    from mortalitylab.pipelines.flows import study_flow

    public = dict(_exports(ml, "ml"))
    public["mortalitylab.pipelines.flows.study_flow"] = study_flow.fn
    first_names = {id(value): name for name, value in reversed(public.items())}
    for name, value in public.items():
        yield (name,)
        if inspect.isclass(value):
            yield from _under(name, _class(value, first_names))
        elif callable(value):
            yield from _under(name, _arguments(value))


def commands():
    root = typer.main.get_command(app)
    named = {f"mortalitylab {name}": command for name, command in root.commands.items()}
    for name, command in {"mortalitylab": root, **named}.items():
        yield (name,)
        places = [each.name for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            place = f"argument {places.index(each.name) + 1}" if each.name in places else None
            for flag in [place] if place else [*each.opts, *each.secondary_opts]:
                fact = (name, flag + _default(each.required, each.default))
                yield fact
                if getattr(each, "is_flag", False):
                    yield (*fact, "takes no value")
                if each.multiple or each.nargs == -1:
                    yield (*fact, "may be repeated")
                yield from ((*fact, _json(word)) for word in _offered(command, each.name))


def files():
    for file, model in {"study": Study, "assumptions": Assumptions}.items():
        paths = {"": (file,)}
        yield (file,)
        for key in keys(model):
            section, _, name = key.name.rpartition(".")
            path = paths[key.name] = (*paths[section], name + _default(key.required, key.default))
            yield path
            yield from ((*path, _json(word)) for word in key.choices)
            yield from ((*path, f"takes {form}") for form in key.forms)


def sql():
    """The names in a warehouse. The columns of `records` depend on the kind of data."""
    kinds = {
        "census": "id,life_id,birth_date,issue_date,exit_date,status,amount\n"
        "1,1,1950-01-01,2010-01-01,2015-06-01,death,1\n",
        "spells": "id,life_id,entry_age,exit_age,status,amount\n1,1,60,61.5,death,1\n",
        "grouped": gompertz_cells(year=2020, policy_year=1).write_csv(),
    }
    for kind, data in kinds.items():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "data.csv").write_text(data)
            scope = {"end": "2019-12-31"} if kind == "census" else {}
            sections = {"study": scope, "graduation": {"method": "none"}}
            results = run(Path(folder), data={"path": "data.csv"}, **sections)
            with duckdb.connect(results.folder / "warehouse.duckdb", read_only=True) as warehouse:
                yield from _sql_names(warehouse, kind)


def migrations():
    for file in MIGRATIONS:
        yield (file.name,)
        yield (file.name, f"SHA-256 {hashlib.sha256(file.read_text('utf-8').encode()).hexdigest()}")


SURFACES = {each.__name__: each for each in (python, commands, files, sql, migrations)}


def _exports(module, prefix):
    for name in sorted(module.__all__):
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from _exports(value, f"{prefix}.{name}")
        else:
            yield f"{prefix}.{name}", value


def _class(kind, public_names):
    bases = [base for base in kind.__mro__[1:] if id(base) in public_names]
    outside = [b for b in kind.__mro__ if b.__module__ == "builtins" and issubclass(b, Exception)]
    yield from ((f"is a {public_names[id(base)]}",) for base in bases)
    yield from ((f"is a {base.__name__}",) for base in outside)
    if issubclass(kind, Options) or inspect.isfunction(kind.__init__):
        arguments = list(_arguments(kind))
        if not any(re.match(r"(\d+: )?_", fact[0]) for fact in arguments):  # else not for users
            yield from [("()",), *_under("()", arguments)]
    from_bases = {fact for base in bases for fact in _members(base)}
    for fact in _members(kind):
        yield (*fact, INHERITED) if fact in from_bases else fact


def _members(kind):
    names = set()
    for ours in (each for each in kind.__mro__ if each.__module__.startswith("mortalitylab")):
        names |= {*vars(ours), *inspect.get_annotations(ours), *_assigned(ours)}
    for name in sorted(name for name in names if not name.startswith(("_", "model_config"))):
        member = getattr(kind, name, None)
        if inspect.isfunction(member) or inspect.ismethod(member):
            yield (f".{name}()",)
            yield from _under(f".{name}()", _arguments(member))
        else:
            yield (f".{name}",)


def _assigned(kind):
    """The attributes that a class's methods set."""
    for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(kind)))):
        match node:
            case ast.Attribute(value=ast.Name(id="self"), ctx=ast.Store()):
                yield node.attr


def _arguments(function):
    given = [
        each
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
        and not (each.kind == each.KEYWORD_ONLY and each.name.startswith("_"))
    ]
    for place, each in enumerate(given, 1):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield ("*" if each.kind == each.VAR_POSITIONAL else "**",)
            continue
        name = "by position" if each.kind == each.POSITIONAL_ONLY else each.name
        name = name if each.kind == each.KEYWORD_ONLY else f"{place}: {name}"
        shown = getattr(each.default, "__name__", None) or repr(each.default)
        name += REQUIRED if each.default is each.empty else f" = {shown}"
        yield (name,)
        yield from ((name, repr(word)) for word in choices(each.annotation))


def _offered(command, name):
    parameter = inspect.signature(command.callback).parameters.get(name)
    return choices(parameter.annotation) if parameter else ()


def _sql_names(warehouse, kind):
    columns = warehouse.sql(
        "SELECT if(schema_name = 'main', '', schema_name || '.') || table_name, "
        "column_name || ' ' || data_type FROM duckdb_columns() WHERE NOT internal "
        # What `policy_experience` keeps for itself is private.
        "AND (schema_name <> 'internal' OR table_name = 'records') "
        "AND NOT prefix(column_name, '__') "
        "ORDER BY schema_name DESC, table_name, column_index"
    )
    for table, column in columns.fetchall():
        name = f"records, of {kind} data" if table == "records" else table
        yield from [(name,), (name, column)]
    macros = warehouse.sql(
        "SELECT function_name || '()', function_type, parameters FROM duckdb_functions() "
        "WHERE NOT internal AND schema_name <> 'internal' ORDER BY ALL"
    )
    for name, sort, parameters in macros.fetchall():
        yield from [(name,), (name, f"is a {sort.replace('_', ' ')}")]
        yield from ((name, f"{place}: {each}") for place, each in enumerate(parameters, 1))


def _under(name, facts):
    return ((name, *fact) for fact in facts)


def _default(required, default):
    return REQUIRED if required else "" if default is None else f" = {_json(default)}"


def _json(value):
    whole = isinstance(value, float) and value.is_integer()
    return json.dumps(int(value) if whole else value, default=str)
