"""Cheap stand-ins for the true model: Hermite expansions, and the surrogate that learns."""
