"""Protocols that score rectification and the segmenter."""
