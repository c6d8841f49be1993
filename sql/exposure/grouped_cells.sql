-- One row for each combination of labels, band of age or of issue age, band of policy years and
-- calendar year. With no dates of death, each is taken to leave half its year unlived.

WITH given AS (
    SELECT
        {labels}
        coalesce(age, issue_age) AS age,
        coalesce(age_to, issue_age_to) AS age_to,
        policy_year,
        policy_year_to,
        year,
        fsum(deaths) AS events,
        fsum(exposure) AS exposure,
        fsum(deaths_amount) AS events_amount,
        fsum(exposure_amount) AS exposure_amount,
        -- Where the squares are not given, the policies of a row are taken to be of one size.
        fsum(coalesce(exposure_amount_squared, exposure_amount ** 2 / nullif(exposure, 0))) AS squared
    FROM kept
    GROUP BY ALL
),

-- A thin cell can have more events than initial exposure, and must keep some central exposure.
unlived AS (
    SELECT
        *,
        if($initial, least(events, exposure), events) / 2 AS time_left,
        if($initial, least(events_amount, exposure_amount), events_amount) / 2 AS time_left_amount
    FROM given
)

SELECT
    * EXCLUDE (exposure, exposure_amount, squared),
    exposure - if($initial, time_left, 0) AS central_exposure,
    exposure_amount - if($initial, time_left_amount, 0) AS central_exposure_amount,
    squared * central_exposure_amount / nullif(exposure_amount, 0) AS central_exposure_amount_squared
FROM unlived;
