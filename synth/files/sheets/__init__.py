"""Fleet tables and recordings of the frequency, from CSV files and workbooks."""
