"""Reading TOML, tables and workbooks into any schema, and writing results atomically."""
