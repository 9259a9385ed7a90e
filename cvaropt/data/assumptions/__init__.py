"""Capital market assumptions as houses publish them: returns, volatilities, correlations."""
