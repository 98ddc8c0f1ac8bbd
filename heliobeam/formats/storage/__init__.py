"""heliobeam's own files: versioned, checked, and written whole or not at all."""
