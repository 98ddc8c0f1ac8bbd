"""From camera images to centered spots."""
