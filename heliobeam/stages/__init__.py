"""The training stages, as Lightning modules."""
