"""`convert`: days' folders from the JSE's daily reports."""
