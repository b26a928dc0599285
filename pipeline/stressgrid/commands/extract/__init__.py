"""One clearing member's extract of a result, which `export` writes."""
