"""The protocols that score tracking calibration."""
