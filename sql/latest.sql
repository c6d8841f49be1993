-- Results that grow with the data. The warehouse holds the latest published run's alone.

-- One row for each policy valued.
CREATE OR REPLACE TABLE valuation (
    id VARCHAR,
    {by}
    benefit_type VARCHAR,
    net_premium DOUBLE,
    benefits DOUBLE,
    net_reserve DOUBLE,
    gross_reserve DOUBLE
);

-- One row for each member valued.
CREATE OR REPLACE TABLE pension_liability (
    id VARCHAR,
    {by}
    status VARCHAR,
    liability DOUBLE,
    normal_cost DOUBLE,
    future_service DOUBLE,
    future_pay DOUBLE,
    liability_duration DOUBLE
);
