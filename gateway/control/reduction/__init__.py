"""The numerics of `reduce`: a small state-space model of a large plant."""
