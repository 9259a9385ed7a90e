"""Mixed-integer programmes."""
