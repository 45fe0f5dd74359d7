"""Wells from files, the head in a well, and wells that run dry. Their term is in `terms`."""
