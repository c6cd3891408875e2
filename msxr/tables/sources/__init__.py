"""The kinds of table that can be read a range of rows at a time."""
