-- One row for each basis and policy year, with the sixth and later together.

SELECT
    basis,
    least(policy_year, 6) AS from_policy_year,
    sum(events) AS deaths,
    unnest(ae(sum(events), sum(expected_events)))
FROM experience
WHERE expected_events IS NOT NULL
GROUP BY basis, from_policy_year
ORDER BY basis, from_policy_year;
