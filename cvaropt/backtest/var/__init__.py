"""Backtests of VaR and CVaR forecasts."""
