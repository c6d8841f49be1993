-- One row for each cell: its initial exposure, with time measured by when in the year exits fall.
-- `timing` has the share of the year's rate that is still to come at each position.

SELECT
    {labels}
    age,
    policy_year,
    year,
    fsum(lives * (opening - if(is_event, 0, closing))) AS product_limit_exposure,
    fsum(amount * (opening_amount - if(is_event, 0, closing_amount)))
        AS product_limit_exposure_amount,
    fsum(if(closes = 1, {weight}, 0)) AS anniversary_exposure,
    fsum(if(closes = 1 AND is_event, {weight}, 0)) AS anniversary_events
FROM pieces
INNER JOIN (
    SELECT {by} rate_year, position AS opens, to_come AS opening, to_come_amount AS opening_amount
    FROM timing
) USING ({by} rate_year, opens)
INNER JOIN (
    SELECT {by} rate_year, position AS closes, to_come AS closing, to_come_amount AS closing_amount
    FROM timing
) USING ({by} rate_year, closes)
GROUP BY ALL;
