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

-- One row for each run and group.
CREATE TABLE history.headline_expectancy (
    run_id INTEGER NOT NULL,
    age INTEGER,
    e DOUBLE,
    e_low DOUBLE,
    e_high DOUBLE
);

-- One row for each run, group and age.
CREATE TABLE history.standard_rates (
    run_id INTEGER NOT NULL,
    age INTEGER,
    q DOUBLE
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

-- One row for each run, basis and cell of `exposure`.
CREATE TABLE history.experience (
    run_id INTEGER NOT NULL,
    basis VARCHAR,
    age INTEGER,
    policy_year INTEGER,
    year INTEGER,
    events DOUBLE,
    central_exposure DOUBLE,
    initial_exposure DOUBLE,
    expected_events DOUBLE,
    events_amount DOUBLE,
    central_exposure_amount DOUBLE,
    initial_exposure_amount DOUBLE,
    expected_events_amount DOUBLE,
    central_exposure_amount_squared DOUBLE
);

-- One row for each run, group, basis, factor or clock, and level.
CREATE TABLE history.actual_to_expected (
    run_id INTEGER NOT NULL,
    basis VARCHAR,
    factor_name VARCHAR,
    factor_level VARCHAR,
    events DOUBLE,
    expected_events DOUBLE,
    events_left_out DOUBLE,
    ae DOUBLE,
    ae_low DOUBLE,
    ae_high DOUBLE,
    credibility DOUBLE,
    credible_ae DOUBLE,
    buhlmann_credibility DOUBLE,
    buhlmann_ae DOUBLE,
    events_amount DOUBLE,
    expected_events_amount DOUBLE,
    ae_amount DOUBLE,
    ae_amount_low DOUBLE,
    ae_amount_high DOUBLE,
    credibility_amount DOUBLE,
    credible_ae_amount DOUBLE
);

-- One row for each run, model, basis, factor and level.
CREATE TABLE history.risk_factors (
    run_id INTEGER NOT NULL,
    model VARCHAR,
    basis VARCHAR,
    factor_name VARCHAR,
    factor_level VARCHAR,
    reference_level VARCHAR,
    relative_risk DOUBLE,
    relative_risk_low DOUBLE,
    relative_risk_high DOUBLE,
    coefficient DOUBLE,
    std_error DOUBLE,
    statistic DOUBLE,
    p_value DOUBLE
);

-- One row for each run, group, age and state.
CREATE TABLE history.state_probabilities (
    run_id INTEGER NOT NULL,
    age DOUBLE,
    to_state VARCHAR,
    probability DOUBLE,
    std_error DOUBLE
);

-- One row for each run, group, kind of move and age band.
CREATE TABLE history.transition_rates (
    run_id INTEGER NOT NULL,
    from_state VARCHAR,
    to_state VARCHAR,
    from_age DOUBLE,
    to_age DOUBLE,
    events DOUBLE,
    central_exposure DOUBLE,
    mu DOUBLE,
    std_error DOUBLE,
    mu_low DOUBLE,
    mu_high DOUBLE
);

-- One row for each run, group, model, age and calendar year.
CREATE TABLE history.rates_by_year (
    run_id INTEGER NOT NULL,
    model VARCHAR,
    age INTEGER,
    year INTEGER,
    q DOUBLE,
    q_low DOUBLE,
    q_high DOUBLE
);

-- One row for each run, group and status.
CREATE TABLE history.pension_totals (
    run_id INTEGER NOT NULL,
    status VARCHAR,
    members BIGINT,
    liability DOUBLE,
    normal_cost DOUBLE,
    future_service DOUBLE,
    future_pay DOUBLE,
    liability_duration DOUBLE
);

-- One row for each run, group and year from the valuation date.
CREATE TABLE history.pension_cashflows (
    run_id INTEGER NOT NULL,
    projection_year INTEGER,
    benefits DOUBLE
);

-- One row for each run, group and changed assumption.
CREATE TABLE history.pension_sensitivities (
    run_id INTEGER NOT NULL,
    assumption VARCHAR,
    liability DOUBLE,
    normal_cost DOUBLE,
    liability_change DOUBLE
);

-- One row for each run and total.
CREATE TABLE history.intervals (
    run_id INTEGER NOT NULL,
    measure VARCHAR,
    estimate DOUBLE,
    std_error DOUBLE,
    estimate_low DOUBLE,
    estimate_high DOUBLE
);
