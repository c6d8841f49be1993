-- One row for each sex and fitted age: whether the table is inside the crude rate's interval.

SELECT
    sex,
    age,
    crude.events,
    crude.q AS crude_q,
    graduated.q AS graduated_q,
    graduated.q BETWEEN crude.q_low AND crude.q_high AS is_inside
FROM crude_rates AS crude
INNER JOIN life_table AS graduated USING (sex, age)
WHERE graduated.policy_year IS NULL AND graduated.source = 'fitted'
ORDER BY sex, age;
