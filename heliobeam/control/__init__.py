"""Flux tables, optimizers and controllers."""
