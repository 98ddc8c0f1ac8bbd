# Simulated: ray-traced spots all over a field, predicted from simulated photographs.
_target_: heliobeam.evaluation.spots.field.run
models: [joined, surface, transformer, stylegan, gaussian, ideal]
plant: juelich   # a built-in plant or a plant file
campaign: null   # a folder that `simulate` wrote, to score the mirrors that checkpoints= trained on
heliostats: 100  # how many are scored
context_images: [25, 5, 1]
test_images: 15
rays: 5000000
