"""Starting MPI ranks, and spreading work over them."""
