"""Readers of recordings, and the search for tweeks in them."""
