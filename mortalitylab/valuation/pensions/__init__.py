"""Defined-benefit and defined-contribution pensions, and retiree health."""
