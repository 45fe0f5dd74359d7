"""Results on disk: a journal of samples as they finish, and an HDF5 snapshot that is always whole."""
