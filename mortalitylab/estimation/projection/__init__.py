"""Models of mortality over calendar time, and their forecasts."""
