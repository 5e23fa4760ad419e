"""The tables, CSV files and pictures of a study."""
