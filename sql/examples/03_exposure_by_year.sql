-- One row for each calendar year. A thin last year suggests deaths that are yet to be reported.

SELECT
    year,
    sum(central_exposure) AS years_observed,
    sum(events) AS deaths,
    1000 * sum(events) / sum(central_exposure) AS deaths_per_1000
FROM exposure
GROUP BY year
ORDER BY year;
