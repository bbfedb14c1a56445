"""Running a recording or a simulation through a dataflow, to a result folder."""
