"""`python -m torusweep` is the `torusweep` command."""

from torusweep.cli import main

if __name__ == "__main__":
    main()
