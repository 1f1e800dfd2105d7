"""Clients' writes and the audit trail, as writes.db keeps them."""
