"""Labelled results: profiles, chunking, the accessor, files and plots."""
