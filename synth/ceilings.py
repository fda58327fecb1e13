"""The largest inputs that synth accepts, each set well above real use."""

FILE_BYTES = 16_000_000  # a problem, scenario, grid or fleet table
UNPACKED_BYTES = 64_000_000  # a workbook, unzipped
RESULT_BYTES = 256_000_000  # a design, certificate or result
UNITS = 5_000
BRANCHES = 10_000
ORDER = 40  # of a given factor, or of an entry of a target
BASIS_ORDER = 16
CASES = 100_000  # in one sweep
RECORDED_VALUES = 100_000_000  # samples times signals in one EMT run
