"""Measurements of surrel, and of other libraries beside it."""
