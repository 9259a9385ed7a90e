"""Books of positions: from factor moves to P&L and risk."""
