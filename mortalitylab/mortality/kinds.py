"""Refusing a life or payments of the wrong kind, and naming the call that takes them."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from mortalitylab.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def wrong_kind(name: str, needed: str, given: object) -> InputError:
    """The error for an argument. A class that is often mistaken for another has a `_RIGHT_CALL`."""
    advice = getattr(given, "_RIGHT_CALL", "")
    return InputError(f"{name} must {needed}, not {given!r}{advice and f'. {advice}'}")


def takes_first(
    name: str, kind: type, needed: str
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Check a function's first argument before Python can object to the number of the others."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @wraps(function)
        def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            if arguments or name in keywords:
                given = arguments[0] if arguments else keywords[name]
                if not isinstance(given, kind):
                    raise wrong_kind(name, needed, given)
            return function(*arguments, **keywords)

        return checked

    return decorate
