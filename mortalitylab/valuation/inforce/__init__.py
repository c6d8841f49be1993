"""The best estimate of policies in force: lapses, plans, reinsurance and capital."""
