"""Parts of the sampling methods."""
