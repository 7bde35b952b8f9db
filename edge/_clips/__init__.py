"""Collecting rated clips from a board, before there is any decoder."""
