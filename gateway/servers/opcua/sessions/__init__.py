"""Clients' sessions, which outlive their connections, and the services that a session may ask for."""
