"""Reading and writing files: atomic writes, CSV, pictures and the shipped examples."""
