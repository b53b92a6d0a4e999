"""Plots, text summaries and the HTML page."""
