"""Building blocks of settings classes, shared by the config, the servers and device plugins."""

from gateway.schema.base import (
    ConfigPath,
    MapUnit,
    Name,
    NonNegative,
    Positive,
    Range,
    Settings,
    did_you_mean,
)

__all__ = ["ConfigPath", "MapUnit", "Name", "NonNegative", "Positive", "Range", "Settings", "did_you_mean"]
