"""Writing a result's folder safely, and opening it again."""
