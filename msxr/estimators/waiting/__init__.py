"""Regression for the time spent in one state."""
