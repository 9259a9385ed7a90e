"""From weights to orders."""
