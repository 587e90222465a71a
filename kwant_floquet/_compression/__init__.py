"""Make a large device small, and solve that: docs/theory/compression.md."""
