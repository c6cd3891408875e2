"""Intensities from parametric families, fitted by maximum likelihood."""
