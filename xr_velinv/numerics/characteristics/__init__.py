"""The paper's method: velocity integrated along tracer contours from measured seeds."""
