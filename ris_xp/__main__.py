"""`python -m ris_xp` is the `ris-xp` command."""

from ris_xp.cli import main

if __name__ == "__main__":
    main()
