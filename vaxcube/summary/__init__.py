"""Performance measures of a cube, and the rankings that follow from them."""
