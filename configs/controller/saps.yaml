# Each beam's radius of k standard deviations touches the upper or lower edge.
_target_: heliobeam.control.controllers.published.saps.Saps
k: 2.0
