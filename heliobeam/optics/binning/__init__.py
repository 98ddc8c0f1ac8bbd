"""From beams to flux on a receiver, with gradients in the aim points and the power.

Each bin looks up the light that falls on it, so the pixels of a spot leave no pattern on the bins.
"""

from heliobeam.optics.binning.flux import bin_beams, intercepts

__all__ = ["bin_beams", "intercepts"]
