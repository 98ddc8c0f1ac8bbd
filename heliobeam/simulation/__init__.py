"""The simulated plant: imperfect mirrors, camera images, clouds, sensors and scenarios."""
