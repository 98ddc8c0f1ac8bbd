"""Protocols that score the flux on the receiver."""
