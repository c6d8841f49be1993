"""Mortality from data: survival curves, crude rates and maximum likelihood."""
