"""Protocols that score spot models."""
