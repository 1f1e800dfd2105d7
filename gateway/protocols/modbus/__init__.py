"""Modbus as both a master and a slave need it: the standard's numbers, registers and RTU frames."""
