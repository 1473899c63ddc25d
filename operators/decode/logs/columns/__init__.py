"""The roles of a log's columns: as the user gives them, as the file declares them, or from names and values."""
