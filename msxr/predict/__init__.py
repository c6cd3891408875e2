"""Profiles, questions and lazy arrays: a fitted model in, a Dataset out."""
