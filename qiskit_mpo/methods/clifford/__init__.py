"""The Clifford form: a frame for all shots, or a tableau for each branch, and what both share."""
