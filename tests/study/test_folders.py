import pytest
from support import gompertz_cells, run

import mortalitylab as ml
from mortalitylab import InputError
from mortalitylab.study.history.lookup import results_folder


def test_results_are_found_while_the_rest_of_the_study_is_being_edited(tmp_path):
    (study := tmp_path / "study.toml").write_text('name = "a/b"\n[graduaton]')
    assert results_folder(study) == tmp_path / "results/a%2Fb"


@pytest.mark.parametrize("text", ["", "name = 1", 'name = ""'])
def test_a_file_with_no_name_is_no_study(tmp_path, text):
    (study := tmp_path / "study.toml").write_text(text)
    with pytest.raises(InputError, match="not a study file"):
        results_folder(study)


def test_a_table_from_a_folder_warns_of_a_later_run_that_failed(tmp_path):
    gompertz_cells().write_csv(tmp_path / "cells.csv")
    published = run(tmp_path, data={"path": "cells.csv"})
    with pytest.raises(ml.ValidationFailedError):
        run(tmp_path, data={"path": "cells.csv"}, validation={"min_events": 10**9})
    with pytest.warns(ml.MortalityLabWarning, match="from run 1; run 2 was not published"):
        ml.read_table(published.folder)
    with pytest.raises(InputError, match="is a study"):
        ml.read_table(tmp_path / "study.toml")
