"""``python -m somchip``."""

from somchip.cli import main

if __name__ == "__main__":
    main()
