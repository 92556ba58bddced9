"""Flow at the surface that leaves no trace in the tracers."""

from .flow import Flow


class UnseenFlow(Flow):
    """A streamfunction that only seeds can show: the tracer equation's own error, as a flow.

    Without it, thousands of rows that share one bias would outvote a few exact measurements.
    """

    felt = False
