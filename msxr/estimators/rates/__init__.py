"""Intensities that are given rather than fitted: numbers, tables and functions."""
