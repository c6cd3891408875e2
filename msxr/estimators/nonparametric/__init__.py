"""The Aalen-Johansen estimator, with landmarks."""
