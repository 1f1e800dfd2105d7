"""OPC UA as both a client and a server need it. This file loads without asyncua, which is slow to."""
