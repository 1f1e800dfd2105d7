"""The field devices that ship with the gateway, found through their entry points."""
