"""The move-basis seam: how the QP's variables become future moves, blocked or along a spline."""
