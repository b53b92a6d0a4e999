"""Test problems, each with a reference that uses nothing of surrel."""
