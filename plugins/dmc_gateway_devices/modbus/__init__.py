"""The `modbus` device: a master over TCP or RTU."""
