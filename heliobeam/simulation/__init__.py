"""The pretend plant: imperfect mirrors, camera images, clouds, sensors, scenarios."""
