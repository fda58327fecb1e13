"""The devices and the compiled loop that steps them.

Three-phase quantities are instantaneous: a complex space vector α + jβ in the stationary frame,
with the zero sequence beside it. A balanced set of rated peak value has magnitude 1.

Each device is a record type and a few functions on one record. The same functions run as plain
Python when `synth.emt.linear` differentiates them.
"""
