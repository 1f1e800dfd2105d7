"""Modbus as both a master and a slave need it: numbers in registers, and RTU frames."""
