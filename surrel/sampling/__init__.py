"""Densities, weights, levels, moves and intervals, all in standard normal space."""
