"""Coverage-guided fuzzing of tailcore's own parsers. Run it as ``python -m fuzz SECONDS``."""
