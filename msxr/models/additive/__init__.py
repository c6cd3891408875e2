"""Additive models: the estimators, their fit, tests and checks."""
