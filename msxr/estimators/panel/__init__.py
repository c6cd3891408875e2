"""Markov models with constant or piecewise-constant intensities, for states seen at visits."""
