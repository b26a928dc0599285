"""From bytes to typed tables: files, cells, headers, schemas and publishers' layouts. It knows no margins."""
