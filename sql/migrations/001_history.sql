-- Every run's results. Each table also gains a text column for each `by` column and factor.

CREATE SCHEMA history;

-- One row.
CREATE TABLE history.format (format_version INTEGER NOT NULL);
INSERT INTO history.format VALUES (0);

-- One row for each run.
CREATE TABLE history.runs (
    run_id INTEGER NOT NULL,
    started_at TIMESTAMP NOT NULL,
    status VARCHAR NOT NULL,
    study_name VARCHAR NOT NULL,
    study VARCHAR NOT NULL,
    input_hashes VARCHAR NOT NULL,
    versions VARCHAR NOT NULL,
    rows_read BIGINT NOT NULL,
    rows_kept BIGINT NOT NULL,
    rows_rejected BIGINT NOT NULL,
    rows_outside BIGINT NOT NULL,
    warnings VARCHAR NOT NULL,
    failure VARCHAR,
    accepted_change BOOLEAN NOT NULL
);
CREATE VIEW runs AS FROM history.runs;

-- One row for each run and rejected row.
CREATE TABLE history.rejects (
    run_id INTEGER NOT NULL,
    file VARCHAR,
    line BIGINT,
    id VARCHAR,
    field VARCHAR,
    value VARCHAR,
    reason VARCHAR
);

-- One row for each run, group, combination of factors, age, policy year and calendar year.
CREATE TABLE history.exposure (
    run_id INTEGER NOT NULL,
    age INTEGER,
    policy_year INTEGER,
    year INTEGER,
    events DOUBLE,
    central_exposure DOUBLE,
    initial_exposure DOUBLE,
    events_amount DOUBLE,
    central_exposure_amount DOUBLE,
    initial_exposure_amount DOUBLE,
    central_exposure_amount_squared DOUBLE
);

-- One row for each run, group and exact age.
CREATE TABLE history.survival (
    run_id INTEGER NOT NULL,
    age DOUBLE,
    at_risk BIGINT,
    events BIGINT,
    km DOUBLE,
    km_se DOUBLE,
    km_low DOUBLE,
    km_high DOUBLE,
    na DOUBLE,
    na_se DOUBLE,
    na_low DOUBLE,
    na_high DOUBLE
);

-- One row for each run, group and age (or policy year, for another decrement than death).
CREATE TABLE history.crude_rates (
    run_id INTEGER NOT NULL,
    age INTEGER,
    policy_year INTEGER,
    events DOUBLE,
    mu DOUBLE,
    q DOUBLE,
    q_low DOUBLE,
    q_high DOUBLE
);

-- One row for each run, group, model and parameter.
CREATE TABLE history.fits (
    run_id INTEGER NOT NULL,
    model VARCHAR,
    parameter VARCHAR,
    estimate DOUBLE,
    std_error DOUBLE,
    log_likelihood DOUBLE,
    aic DOUBLE,
    on_boundary BOOLEAN,
    fitted_to VARCHAR
);

-- One row for each run, group, age and policy year.
CREATE TABLE history.life_table (
    run_id INTEGER NOT NULL,
    age INTEGER,
    policy_year INTEGER,
    q DOUBLE,
    q_low DOUBLE,
    q_high DOUBLE,
    l DOUBLE,
    e DOUBLE,
    source VARCHAR,
    age_basis VARCHAR,
    base_year DOUBLE
);

-- One row for each run, group and check.
CREATE TABLE history.checks (
    run_id INTEGER NOT NULL,
    name VARCHAR,
    statistic DOUBLE,
    p_value DOUBLE,
    outcome VARCHAR,
    detail VARCHAR
);

-- One row for each run, group and benefit type.
CREATE TABLE history.valuation_totals (
    run_id INTEGER NOT NULL,
    benefit_type VARCHAR,
    policies BIGINT,
    net_premium DOUBLE,
    benefits DOUBLE,
    net_reserve DOUBLE,
    gross_reserve DOUBLE
);

-- One row for each run, group and year from the valuation date.
CREATE TABLE history.valuation_cashflows (
    run_id INTEGER NOT NULL,
    projection_year INTEGER,
    benefits DOUBLE,
    net_premiums DOUBLE,
    gross_premiums DOUBLE,
    expenses DOUBLE
);
