"""The names that release 0.1.0 took for its own. Neither list may grow.

A user may have given any other name to a column or a table, and it stays theirs.
"""

_COLUMNS = """
    accepted_change ae ae_amount ae_amount_high ae_amount_low ae_high ae_low age age_basis aic
    alive alive_value amount annuity_due assumption at_risk base_year basis benefit_frequency
    benefit_type benefits birth_date buhlmann_ae buhlmann_credibility central_exposure
    central_exposure_amount central_exposure_amount_squared check_outcomes coefficient
    credibility credibility_amount credible_ae credible_ae_amount deaths defer detail e e_high
    e_low effective_events entry_age entry_date estimate estimate_high estimate_low events
    events_amount events_left_out exit_age exit_date expected_events expected_events_amount
    expenses exposure factor_level factor_name failure field file fitted_to format_version
    from_age from_state future_pay future_service graduation_method gross_premiums gross_reserve
    id improvement initial_exposure initial_exposure_amount input_hashes insurance interest
    is_covered issue_age issue_date km km_high km_low km_se l liability liability_change
    liability_duration life_id line log_likelihood measure members model mu mu_high mu_low na
    na_high na_low na_se name net_premium net_premiums net_reserve normal_cost on_boundary
    outcome p_value parameter pays_on pension policies policy_year premium premium_frequency
    premium_term probability problem projection_year pure_endowment q q_high q_low reason
    reference_level relative_risk relative_risk_high relative_risk_low rows_kept rows_outside
    rows_read rows_rejected run_id salary second_birth_date second_issue_age service source
    started_at statistic status std_error study study_end study_name study_start survival term
    to_age to_state validated value versions warnings year years years_in_force
"""
_TABLES = """
    actual_to_expected checks crude_rates experience exposure fits headline_expectancy intervals
    life_table pension_cashflows pension_liability pension_sensitivities pension_totals
    rates_by_year records rejects risk_factors runs standard_rates state_probabilities survival
    transition_rates valuation valuation_cashflows valuation_totals
"""

# No `by` column or factor may take one of these names.
RESERVED_NAMES = frozenset(_COLUMNS.split())
RESERVED_TABLES = frozenset(_TABLES.split())
