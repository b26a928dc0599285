"""The cells of xlsx and xls workbooks, and which sheet holds the table."""
