"""Prints the functions and records of `synth.control` as C99, with their names and comments."""
