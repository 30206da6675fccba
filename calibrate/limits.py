"""Sizes above which input is refused before anything is allocated. Formula limits are in the parser."""

COMPONENTS = 10_000_000
TABLE_ROWS = 25_000_000
WIDENED = 1000  # columns that the labels of a long table become
GROUPS_FITTED = 100_000
RUNS = 10_000
RECORDS = 20_000_000  # components × runs, unless only a summary is kept
VARIABLES = 200
PULSES = 1_000_000  # of one load in one `lowest`; a century has 876,600 hours
PULSE_LOADS = 4  # that act together, or one fewer with time; each multiplies the work by 30
ENTRIES = 10_000  # in any one section
DRAWS = 100_000
SAMPLES = 10_000_000_000
STUDY_BYTES = 5_000_000
TABLE_BYTES = 500_000_000  # for a workbook, once unpacked
RESULT_BYTES = 4_000_000_000
EXTENDS = 10  # studies beneath one
COPIED_BYTES = 50_000_000  # of one file in an output folder's inputs/
SCENARIOS = 100
MEMBERS = 200  # of one factor with `per`, unless they are independent: a map
MAP_MEMBERS = 100_000
FEW_MEMBERS = 30  # of a map; the report names up to so many, and gives the range of more
KINDS = 100  # of components in one group, by the families and models that columns give them
CELLS = 5000  # of the table of β by label
UPLOAD_BYTES = 100_000_000  # of one request to the workbench
EXPLORED = 500  # combinations in the explorer; each is a run, and adds about 10 kB to its page
#: Components times limit states, in all the runs of a study. With more, the default range of targets takes too long.
EXPLORED_BY_DEFAULT = 20_000
TYPED_COMPONENTS = 30_000  # whose curves the explorer holds, over all its combinations; each adds about 150 bytes
CALCULATOR_COMPONENTS = 5000  # with more, a spreadsheet takes seconds to open and to answer
