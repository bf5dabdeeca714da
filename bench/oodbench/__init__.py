"""Benchmarks ooddiskann against pgvector; see bench/README.md."""
