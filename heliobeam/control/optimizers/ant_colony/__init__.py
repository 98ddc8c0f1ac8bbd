"""The ant colony optimizer."""
