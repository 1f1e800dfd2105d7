"""The `opcua` field device: a client of a PLC's or another gateway's OPC UA server."""
