"""`python -m estimata`."""

from estimata.cli.main import main

if __name__ == "__main__":
    main()
