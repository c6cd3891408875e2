"""The thin classes that users hold, and the functions that make them."""
