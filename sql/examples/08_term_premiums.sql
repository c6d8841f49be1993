-- One row for each sex and fifth age: the yearly net premium for 100,000 of 20-year term at 4%.

SELECT sex, age, 100000 * insurance / annuity_due AS premium
FROM life_factors(0.04, term := 20)
WHERE age IN (30, 35, 40, 45, 50, 55, 60)
ORDER BY sex, age;
