"""Service life and observations: what every method that supports them shares."""
