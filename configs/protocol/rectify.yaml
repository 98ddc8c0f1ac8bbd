# Rectified raw photographs against PAINT's own crops of them (paint/).
_target_: heliobeam.evaluation.segmenter.rectify.run
