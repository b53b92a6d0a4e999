"""What runs any method: its start from a store, and its outcome in the user's own terms."""
