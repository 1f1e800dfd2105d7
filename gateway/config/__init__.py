"""TOML to checked, typed settings."""

from gateway.config.controllers.controller import ControllerConfig
from gateway.config.devices import DeviceConfig
from gateway.config.load import Config, load_config, opcua_url, salvage_config
from gateway.config.problems import ConfigError

__all__ = [
    "Config",
    "ConfigError",
    "ControllerConfig",
    "DeviceConfig",
    "load_config",
    "opcua_url",
    "salvage_config",
]
