"""Protocols that score controllers."""
