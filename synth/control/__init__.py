"""The controller of one converter: the one source of the simulator's and of the exported C.

These functions run as plain Python, numba compiles them, and `synth.export.printer` prints them.
So they keep to the syntax that the printer knows, and their docstrings and comments to ASCII.
Signals are in per unit of the converter's rating, and phasors turn with the nominal frequency.
"""
