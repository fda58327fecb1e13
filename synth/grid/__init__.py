"""The grid outside the plant: its files and cases, its machines' data and its power flow."""
