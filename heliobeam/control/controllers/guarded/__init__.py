"""The default controller."""
