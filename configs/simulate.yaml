# Simulate a calibration campaign, as a PAINT folder.
#
# The mirrors are imperfect and the photographs noisy. The ground truth lies beside them, in
# truth.safetensors. An earlier simulation in the same folder is replaced.
#
# Example: heliobeam simulate plant=juelich heliostats=50 out=outputs/campaign
plant: juelich            # a plant file, or a built-in plant
heliostats: 100           # how many, spread over the field; null: all
images_per_heliostat: 25
seed: 0
out: outputs/campaign
