"""Questions answered by solving several portfolios."""
