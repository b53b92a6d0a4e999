"""The methods, one to a file. Each is a frozen dataclass of options with a `run`."""
