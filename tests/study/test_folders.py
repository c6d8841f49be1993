import pytest

from mortalitylab import InputError
from mortalitylab.study.folders import results_folder


def test_results_are_found_while_the_rest_of_the_study_is_being_edited(tmp_path):
    (study := tmp_path / "study.toml").write_text('name = "a/b"\n[graduaton]')
    assert results_folder(study) == tmp_path / "results/a%2Fb"


@pytest.mark.parametrize("text", ["", "name = 1", 'name = ""'])
def test_a_file_with_no_name_is_no_study(tmp_path, text):
    (study := tmp_path / "study.toml").write_text(text)
    with pytest.raises(InputError, match="not a study file"):
        results_folder(study)
