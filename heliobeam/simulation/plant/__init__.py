"""The simulated plant: its mirrors, drives and sensors."""
