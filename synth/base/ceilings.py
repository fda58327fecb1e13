"""The largest inputs that synth accepts, each set well above real use."""

FILE_BYTES = 40_000_000  # a problem, scenario, grid or fleet table
TOML_VALUES = 1_500_000  # keys, tables and list items in one file
NESTING = 32  # tables and lists inside one another
UNPACKED_BYTES = 64_000_000  # a workbook, unzipped
WORKBOOK_PARTS = 1_000  # files in its zip archive
WORKBOOK_TAGS = 5_000_000  # XML tags in those files
SHEET_ROWS = 20_000  # filled rows of any one sheet
COLUMNS = 200  # filled ones, in a fleet table
SHEET_CELLS = 2_000_000  # from A1 to the last cell of each row, empty ones included
RESULT_BYTES = 512_000_000  # a design, certificate or result
UNITS = 10_000
COUNT = 10_000  # equal converters in one unit
BRANCHES = 30_000  # of a collector: a cable and a transformer for each unit, and ties
SCENARIOS = 100  # in one problem
ORDER = 40  # of a given factor, or of an entry of a target
BASIS_ORDER = 16
CASES = 100_000  # in one sweep
RECORDED_VALUES = 100_000_000  # samples times signals in one EMT run
BUSES = 3_000  # in a grid file or a case
GRID_BRANCHES = 10_000
DENSE_STATES = 6_000  # of a linearised system held as dense matrices
RECORDING_BYTES = 128_000_000  # a file of the grid's frequency: a month of seconds fits
RECORDING_ROWS = 3_000_000  # in that file
RECORDING_COLUMNS = 2_000
RECORDING_SAMPLES = 500_000  # in the part of it that is used, which is stored with a design
