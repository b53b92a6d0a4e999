"""How the true model is run: the count of calls, the budget, executors, the store, commands."""
