"""``python -m tailcore`` runs the command."""

from tailcore.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
