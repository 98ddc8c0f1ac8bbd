"""Physics: ray tracing, sun shape, losses, projection and binning."""
