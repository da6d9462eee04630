"""The form of a cube: its variables, its blocks and the metadata of its store."""
