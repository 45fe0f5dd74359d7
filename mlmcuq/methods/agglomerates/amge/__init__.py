"""Coarse spaces on agglomerates, by element-based algebraic multigrid (AMGe).

After Fairbanks, Kalchev, Lee and Vassilevski (2024). A level has two parts. Its skeleton says which cells
hold which unknowns and what the targets are there; it is small, and every rank has all of it. Its
elements are the cells' own matrices, and each is on one rank. Where agglomerates undo a refinement,
`pieces.py` spreads the skeleton too.
"""
