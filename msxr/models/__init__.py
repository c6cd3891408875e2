"""Formulas, risk sets and estimators. Each multi-state model ends in increments."""
