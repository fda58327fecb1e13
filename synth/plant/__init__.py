"""The hardware, resolved once from a problem file: converters, collector and grid."""
