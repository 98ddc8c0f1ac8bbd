# Find the target in each raw photograph, and warp it to a square.
#
# Writes <id>-cropped.png, and rectified.csv with a row for each raw image. A target is found by
# its dark L and T corner markers, or by a reference photograph with its corners marked. An image
# in which they are not found is refused by name.
#
# Example: heliobeam rectify data=paint out=outputs/rectified
data: ???         # a PAINT folder, or a folder with plant.yaml and records.csv
out: outputs/rectified
references: null  # a file of marked photographs; null: references.yaml in data=, if any
pixels: 256       # the side of each result
