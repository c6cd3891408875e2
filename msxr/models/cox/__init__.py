"""Cox models: the estimator, its fit, tests and residuals."""
