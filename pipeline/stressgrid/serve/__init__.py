"""The page for exploring a day in the browser. It shows what the library computes, and has no arithmetic."""
