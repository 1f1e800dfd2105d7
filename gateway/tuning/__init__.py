"""From a controller's config to a tuning, as config keys, and what to expect of it."""
