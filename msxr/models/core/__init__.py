"""What the estimators share: samples, risk sets, groups, linear algebra and tests."""
