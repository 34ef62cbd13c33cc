"""Benchmarks. Each module with a `measure()` fills one table of docs/performance.md."""
