-- One row for each check that did not pass, in any run.

SELECT run_id, sex, name, outcome, detail
FROM history.checks
WHERE outcome <> 'pass'
ORDER BY run_id DESC, sex, name;
