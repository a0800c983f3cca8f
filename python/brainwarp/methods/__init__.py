"""One module a method: its settings and its pipeline."""
