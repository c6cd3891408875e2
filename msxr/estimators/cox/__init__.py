"""Cox models: the estimator, its tests and its residuals."""
