"""Methods of graduation that see the whole study, and what every method gives back."""
