"""`python -m arrayd` is the `arrayd` command."""

from arrayd.cli.app import main

if __name__ == "__main__":
    main()
