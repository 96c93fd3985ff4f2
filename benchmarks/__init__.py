"""Speed and quality against the targets. Run ``python -m benchmarks``."""
