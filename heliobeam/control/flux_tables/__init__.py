"""What each candidate aim point of each heliostat puts on the receiver."""
