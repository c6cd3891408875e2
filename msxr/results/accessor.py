"""The ``Dataset.msxr`` accessor."""
