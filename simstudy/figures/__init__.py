"""The general plot, the special plots, and what they are drawn with."""
