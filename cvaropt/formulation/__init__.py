"""What is asked: measures, objectives and constraints. Never how it is solved."""
