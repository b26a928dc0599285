"""Private. One module for each thing that the product can be asked."""
