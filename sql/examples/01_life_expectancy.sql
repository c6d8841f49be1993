-- One row for each sex and tenth age: the graduated rate with its interval, and life expectancy.

SELECT sex, age, q, q_low, q_high, e, source
FROM life_table
WHERE policy_year IS NULL AND age % 10 = 0
ORDER BY sex, age;
