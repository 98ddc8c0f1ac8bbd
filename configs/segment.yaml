# Separate the spot from the background in rectified images.
#
# Writes <stem>.npy (relative flux with a peak of 1, float32, the image's size), <stem>-preview.png
# and spots.csv with each image's centroid and flags.
#
# Example: heliobeam segment images=outputs/rectified out=outputs/segmented
images: ???        # an image, or a folder of them; of a PAINT folder, the cropped ones are taken
out: outputs/segmented
checkpoints: null  # the out= folder of `train`; null: the shipped weights
previews: true     # the image and its flux side by side
camera_bit_depth: null  # of the camera behind 16-bit files; null: found from each image
camera_gamma: 1.0  # the light is the grey value to this power: 1 for a linear camera, 2.2 for sRGB
widest_spot: 0.21  # light with a larger standard deviation, as a share of the image, is a glow
