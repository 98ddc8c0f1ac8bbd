"""The plant's parts: frames, sun position, field, targets and receivers."""
