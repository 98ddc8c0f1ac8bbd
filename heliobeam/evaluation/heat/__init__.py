"""Protocols that score the receiver's heat balance."""
