"""A report as one page, which needs no other file, no network and no script."""
