"""One module or folder for each public function, and the little that they share."""
