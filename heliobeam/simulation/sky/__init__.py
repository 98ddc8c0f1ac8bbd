"""The simulated sun, DNI and clouds."""
