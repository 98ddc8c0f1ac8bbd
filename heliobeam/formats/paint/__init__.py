"""PAINT downloads: finding, reading and writing their files."""
