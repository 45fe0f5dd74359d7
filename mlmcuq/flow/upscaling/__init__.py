"""What a cell takes of data that vary inside it, and which levels resolve a grid."""
