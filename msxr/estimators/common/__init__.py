"""What the estimators share: risk sets, linear algebra, tests and tables of estimates."""
