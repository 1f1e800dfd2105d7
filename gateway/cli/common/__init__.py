"""What several commands need: options, output, progress and signals."""
