"""Results as people read them: HTML and the terminal. Rendering only."""
