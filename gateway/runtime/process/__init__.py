"""The process that drives a plant: its signals, streams, log, garbage collection and systemd."""
