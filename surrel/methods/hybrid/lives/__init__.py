"""Service life and observations, as events for the default method's loop."""
