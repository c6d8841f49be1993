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

CREATE MACRO is_anniversary(origin, day) AS
    year(day) > year(origin) AND day = anniversary(origin, year(day) - year(origin));

CREATE MACRO age_on_basis(exact_age, basis) AS floor(exact_age + if(basis = 'nearest', 0.5, 0));

-- In 400ths of a day, of which the mean year has 146,097.
CREATE MACRO mean_age(birth, day, basis) AS 400 * (day - birth) + if(basis = 'nearest', 73048, 0);

-- The calendar strays under four days from the mean year, so only ages that near a change need it.
CREATE MACRO whole_age(birth, day, basis) AS
    CASE
        WHEN (mean_age(birth, day, basis) + 1600) % 146097 > 3200
            THEN mean_age(birth, day, basis) // 146097
        ELSE age_on_basis(exact_years(birth, day), basis)
    END;

CREATE MACRO leap_days(y) AS (y % 4 = 0 AND (y % 100 <> 0 OR y % 400 = 0))::INTEGER;
