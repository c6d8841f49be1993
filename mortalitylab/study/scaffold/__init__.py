"""A first study file, and simulated data to try it on."""
