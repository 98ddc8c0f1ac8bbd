"""Benchmark protocols, figures and reports."""
