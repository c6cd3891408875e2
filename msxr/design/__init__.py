"""Formulas, strata and groups: from histories to the arrays that an estimator needs."""
