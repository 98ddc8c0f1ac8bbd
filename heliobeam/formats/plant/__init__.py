"""Plant files, with the layouts and meshes that they name."""
