"""Random queries, compared between tables with and without the index. See README.md."""
