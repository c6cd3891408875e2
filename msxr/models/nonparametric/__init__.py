"""The Aalen-Johansen estimator, with landmarks and pseudo-observations."""
