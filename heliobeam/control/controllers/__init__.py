"""Controllers: each turns an observation into a command."""
