"""The JSE's daily reports, read as they are published."""
