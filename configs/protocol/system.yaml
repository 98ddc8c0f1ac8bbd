# Simulated: the total flux of whole fields, and how errors pass through the chain.
_target_: heliobeam.evaluation.flux.system.run
plant: juelich  # a built-in plant or a plant file
generators: [joined, gaussian, ideal]
field_sizes: [100, 300, 1000]
tracking_mrad: [0, 1, 2]
images: 10      # photographs of each heliostat
draws: 1000
rays: 5000000   # for a true spot, and at most for a heliostat in one trace of the field
seeds: 5        # each with its own field; a stopped run goes on after its last whole seed
