"""The hybrid methods: a surrogate, its correction against the true model, and the audit."""
