"""One module for each job of the accessor: read the input, map the numerics, build the output."""
