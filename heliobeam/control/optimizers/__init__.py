"""Optimizers that choose a candidate aim point for every heliostat."""
