-- Date arithmetic shared by ingest and exposure.

-- Always counted from the original date; 29 February falls on the 28th in other years.
CREATE MACRO anniversary(origin, years) AS (origin + to_years(years::INTEGER))::DATE;

CREATE MACRO completed_years(origin, day) AS
    year(day) - year(origin) - (anniversary(origin, year(day) - year(origin)) > day)::INTEGER;

-- The share of the year from the given anniversary to the next that has gone by on a day.
CREATE MACRO year_fraction(origin, years, day) AS
    (day - anniversary(origin, years))
    / (anniversary(origin, years + 1) - anniversary(origin, years));

CREATE MACRO exact_years(origin, day) AS
    completed_years(origin, day) + year_fraction(origin, completed_years(origin, day), day);

-- The day that is some exact years after another or, if they are negative, before it.
CREATE MACRO years_after(origin, years) AS CASE WHEN abs(years) <= 200 THEN
    anniversary(origin, floor(years)) + round(
        (years - floor(years)) * (anniversary(origin, floor(years) + 1) - anniversary(origin, floor(years)))
    )::INTEGER
END;

CREATE MACRO is_anniversary(origin, day) AS
    year(day) > year(origin) AND day = anniversary(origin, year(day) - year(origin));

CREATE MACRO age_on_basis(exact_age, basis) AS floor(exact_age + if(basis = 'nearest', 0.5, 0));

-- The age four days later, in 400ths of a day, of which the mean year has 146,097.
CREATE MACRO rough_age(birth, day, basis) AS
    400 * (day - birth + 4) + if(basis = 'nearest', 146097 // 2, 0);

CREATE MACRO has_reached(age, birth, day, basis) AS
    day - anniversary(birth, age) >= if(basis = 'nearest', anniversary(birth, age - 1) - day, 0);

-- The same as age_on_basis(exact_years(birth, day), basis), and quicker. The calendar strays under
-- four days from the mean year, so only an age that near to changing needs it.
CREATE MACRO whole_age(birth, day, basis) AS
    rough_age(birth, day, basis) // 146097 - CASE
        WHEN rough_age(birth, day, basis) % 146097 > 8 * 400 THEN 0
        WHEN has_reached(rough_age(birth, day, basis) // 146097, birth, day, basis) THEN 0
        ELSE 1
    END;

CREATE MACRO leap_days(y) AS (y % 4 = 0 AND (y % 100 <> 0 OR y % 400 = 0))::INTEGER;

-- The days from `since` up to `until` that are in some windows, each [first day, day after the last].
CREATE MACRO days_studied(windows, since, until) AS list_sum(list_transform(
    windows::DATE[][], lambda w: greatest(least(until, w[2]) - greatest(since, w[1]), 0)
));
