# The segmenter on real photographs, against PAINT's focal spots and flux images (paint/).
_target_: heliobeam.evaluation.segmenter.real_images.run
