"""Asking a cube questions."""
