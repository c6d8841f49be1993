-- One row for each published run and sex: life expectancy at 65, and its move since the last.

SELECT run_id, started_at, sex, e, e - lag(e) OVER (PARTITION BY sex ORDER BY run_id) AS moved
FROM history.life_table
INNER JOIN runs USING (run_id)
WHERE status = 'published' AND age = 65 AND policy_year IS NULL
ORDER BY run_id, sex;
