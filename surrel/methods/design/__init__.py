"""Design points: the most likely points of failure, and the planes through them."""
