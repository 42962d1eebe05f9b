"""Ordinary situations drawn at random, and what must hold in every one of them."""
