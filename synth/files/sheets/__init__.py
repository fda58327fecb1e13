"""Fleet tables, from CSV files and workbooks."""
