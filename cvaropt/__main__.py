"""Entry point for ``python -m cvaropt``."""

from cvaropt.cli import main

if __name__ == "__main__":
    main()
