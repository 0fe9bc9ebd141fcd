"""Reading traces, and writing and reading run logs."""
