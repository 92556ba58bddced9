"""The paper's method: velocity carried along tracer contours from measured seeds."""
