"""The heat balance of a molten-salt receiver, and the allowable flux density that follows."""
