"""Private. Results as people read them: HTML, xlsx and the terminal."""
