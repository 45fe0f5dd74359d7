"""Studies whose levels are numbers of multiscale basis functions on one mesh."""
