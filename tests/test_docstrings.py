"""Every public function, class and method says what it is for and describes its parameters."""

import doctest
import inspect
import re

import pytest
from promises.surface import _exports

import mortalitylab as ml
from mortalitylab.options import Options


def public_callables():
    """Each export and each public method of ours, once, under the first name that reaches it."""
    found = {}
    for name, value in _exports(ml, "ml"):
        if not (inspect.isclass(value) or inspect.isfunction(value)):
            continue
        found.setdefault(value, name)
        for attribute in dir(value) if inspect.isclass(value) else ():
            member = getattr(value, attribute, None)
            member = getattr(member, "__func__", member)
            ours = inspect.isfunction(member) and member.__module__.startswith("mortalitylab")
            if ours and not attribute.startswith("_"):
                found.setdefault(member, f"{name}.{attribute}")
    return {name: value for value, name in found.items()}


PUBLIC = public_callables()


def docstring(value):
    """A method may inherit its docstring, but a class must have its own."""
    if not inspect.isclass(value):
        return inspect.getdoc(value) or ""
    text = inspect.cleandoc(value.__doc__ or "")
    return "" if text.startswith(f"{value.__name__}(") else text  # as a dataclass makes up


def parameters(value):
    if inspect.isclass(value) and not (
        issubclass(value, Options) or inspect.isfunction(value.__init__)
    ):
        return []
    names = [name for name in inspect.signature(value).parameters if name not in ("self", "cls")]
    if inspect.isclass(value) and any(name.startswith("_") for name in names):
        return []  # a result, which users do not construct
    return [name for name in names if not name.startswith("_")]


def described(text):
    """The names that head the entries of the sections on parameters and attributes."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}$", text, flags=re.MULTILINE)
    return {
        name
        for title, body in zip(parts[1::2], parts[2::2], strict=True)
        if title in ("Parameters", "Other Parameters", "Attributes")
        for heading in re.findall(r"^[^\s:][^:\n]*", body, flags=re.MULTILINE)
        for name in re.findall(r"\w+", heading)
    }


def test_every_public_callable_describes_itself_and_each_parameter():
    assert len(PUBLIC) > 200
    faults = []
    for name, value in PUBLIC.items():
        text = docstring(value)
        missing = [each for each in parameters(value) if each not in described(text)]
        if not text:
            faults.append(f"{name} has no docstring")
        elif missing:
            faults.append(f"{name} does not describe {', '.join(missing)}")
    assert not faults, "\n".join(faults)


def test_every_public_callable_with_parameters_says_what_it_returns():
    functions = {name: each for name, each in PUBLIC.items() if not inspect.isclass(each)}
    assert not [
        name
        for name, each in functions.items()
        if parameters(each)
        and inspect.signature(each).return_annotation not in (None, "None")
        and "Returns\n-------" not in docstring(each)
    ]


@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in (PUBLIC[name].__doc__ or "")])
def test_the_examples_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, name, 0)
    assert doctest.DocTestRunner().run(examples).failed == 0
