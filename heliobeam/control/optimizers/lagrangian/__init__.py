"""The default optimizer: an augmented Lagrangian that moves one heliostat at a time."""
