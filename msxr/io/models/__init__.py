"""Model files. docs/file-format.md is the contract: a released version never changes."""
