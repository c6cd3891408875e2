"""Additive models: the estimators and their tests."""
