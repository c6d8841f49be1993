-- One row for each basis, sex and product: A/E by amount, with an interval for unequal amounts.

SELECT
    basis,
    sex,
    product,
    unnest(ae(
        sum(events_amount),
        sum(expected_events_amount),
        variance := sum(
            expected_events_amount * central_exposure_amount_squared / nullif(central_exposure_amount, 0)
        )
    ))
FROM experience
WHERE expected_events IS NOT NULL
GROUP BY basis, sex, product
ORDER BY basis, sex, product;
