"""Valuing a file of policies or members, for a study, a command or Python alike."""
