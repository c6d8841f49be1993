-- One row for each term of an interest curve, and the first rule that it breaks.

{into}
SELECT
    * EXCLUDE (value_fault),
    CASE
        WHEN value_fault IS NOT NULL THEN value_fault
        WHEN term <= 0 THEN fault('term', term, 'not_above_zero', 'not above 0')
        WHEN $form = 'discount_factor' AND value <= 0
            THEN fault($form, value, 'not_above_zero', 'not above 0')
        WHEN $form <> 'discount_factor' AND abs(value) >= 1
            THEN fault($form, value, 'out_of_range', 'not between -1 and 1; write 5% as 0.05')
    END AS fault
FROM parsed;
