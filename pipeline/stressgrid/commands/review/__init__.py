"""The risk committee's review of many stored runs."""
