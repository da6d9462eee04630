"""Writing a cube as one file for other people and programs: a table or a zip archive."""
