"""Each method's definition names things that exist."""

import pytest

from mortalitylab.graduation.options import METHODS, GraduationOptions, method_named


@pytest.mark.parametrize("name", [*METHODS, "gompertz"])
def test_a_method_names_a_function_and_keys_that_exist(name):
    method = method_named(name)
    assert callable(method.function)
    assert set(method.keys) <= set(GraduationOptions.model_fields)
