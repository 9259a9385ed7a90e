"""Walk-forward tests of strategies."""
