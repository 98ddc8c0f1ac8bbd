# Simulate a calibration campaign, as a PAINT folder.
#
# The mirrors are imperfect, the mounts misaligned and the photographs noisy. The ground truth lies
# beside them, in truth.safetensors and true-alignment.csv. An earlier simulation there is replaced.
#
# Example: heliobeam simulate plant=juelich heliostats=50 out=outputs/campaign
plant: juelich            # a plant file, or a built-in plant
heliostats: 100           # how many, spread over the field; null: all
images_per_heliostat: 25
alignment_error_mrad: 1   # the standard deviation of each of a mount's six errors
seed: 0
out: outputs/campaign
