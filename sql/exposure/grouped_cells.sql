-- One row for each combination of labels, age, policy year and calendar year.
-- With no dates of death, each is taken to leave half its year unlived.

SELECT
    {labels}
    age,
    policy_year,
    year,
    fsum(deaths) AS events,
    fsum(exposure) AS central_exposure,
    fsum(deaths) / 2 AS time_left,
    NULL AS events_amount,
    NULL AS central_exposure_amount,
    NULL AS time_left_amount,
    NULL AS central_exposure_amount_squared
FROM kept
GROUP BY ALL;
