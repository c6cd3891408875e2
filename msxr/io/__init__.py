"""Model files and result writers. They read and write plain data."""
