# Matching flux maps that known heliostats made.
plant: juelich
counts: [50, 200]
seeds: 5
