"""What both ends of a protocol need, and so the servers share with the client and the devices that ship."""
