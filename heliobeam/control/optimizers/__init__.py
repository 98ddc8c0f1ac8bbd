"""Optimizers that choose a slot of the flux tables for every heliostat."""
