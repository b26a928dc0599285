"""Price histories as vendors and central banks lay them out."""
