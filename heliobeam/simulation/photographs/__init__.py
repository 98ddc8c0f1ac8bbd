"""Simulated calibration photographs, and the spots and targets that they show."""
