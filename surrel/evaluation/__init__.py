"""The one door to the true model: counting, the budget, executors, the store, commands."""
