"""`python -m empc` is the `empc` command."""

from empc.cli import main

if __name__ == "__main__":
    main(prog_name="empc")
