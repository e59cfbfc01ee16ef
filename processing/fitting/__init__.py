"""Least-squares fitting of damped sinusoids.

The bins of an unwindowed transform hold independent noise, and a line matters only to the bins near it. So lines are
fitted a few neighbours at a time, on the bins around them, while the exact sum of all the others is taken away.
"""
