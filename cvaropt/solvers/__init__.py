"""How a programme is solved."""
