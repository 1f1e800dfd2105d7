"""The commands that work on the state directory: `history`, `audit`, `forget` and `accept-map`."""
