"""Long studies: the papers' tables, the benchmark and the figures. Run each with `python -m`."""
