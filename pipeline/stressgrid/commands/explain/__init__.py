"""`explain`: one figure, opened step by step."""
