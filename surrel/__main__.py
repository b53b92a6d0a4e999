"""`python -m surrel`."""

from surrel.cli import main

if __name__ == "__main__":
    main()
