"""Hypothesis draws the same examples on every run, and keeps nothing between runs."""

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=15)
settings.load_profile("seeded")
