from mortalitylab.study.scaffold.column_names import guess_columns


def test_the_status_of_the_policy_is_preferred_to_any_other():
    header = ["Policy No", "Smoker Status", "DOB", "Issue Date", "Exit Date", "Policy Status"]
    assert guess_columns(header)[1]["status"] == "Policy Status"
    assert guess_columns(header[:-1])[2] == ["status"]
