"""The dense interior-point method, and the smooth terms that it takes."""
