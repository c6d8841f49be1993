"""The sections on reserves, pension liabilities and margins."""
