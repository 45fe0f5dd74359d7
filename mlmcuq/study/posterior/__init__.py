"""Conditioning on observations: from a plan to the chains that sample its posterior."""
