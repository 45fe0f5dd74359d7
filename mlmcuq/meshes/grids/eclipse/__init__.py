"""Eclipse's decks and GRDECL files. Start with `grdecl.py`."""
