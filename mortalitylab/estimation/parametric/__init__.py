"""Laws of mortality, fitted by maximum likelihood."""
