"""The Kaplan-Meier and Nelson-Aalen estimators."""
