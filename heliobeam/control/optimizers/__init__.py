"""Optimizers that choose a choice of the flux tables for every heliostat."""
