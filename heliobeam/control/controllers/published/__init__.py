"""The controllers of the literature, as their papers describe them."""
