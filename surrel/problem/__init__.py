"""What the user describes: variables, their map to standard normal space, the limit state."""
