-- One row for each basis and ten-year band: actual against expected by count.

SELECT basis, age_band(age, 10) AS ages, unnest(ae(sum(events), sum(expected_events)))
FROM experience
WHERE expected_events IS NOT NULL
GROUP BY basis, ages
ORDER BY basis, min(age);
