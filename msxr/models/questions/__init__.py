"""The methods of ``Fit`` that need more than the engine: bands, paths, observed starts."""
