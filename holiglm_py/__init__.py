"""Provably best generalized linear models under constraints."""
