"""The runs for what a problem states beside its steps. Each is measured on powers in EMT."""
