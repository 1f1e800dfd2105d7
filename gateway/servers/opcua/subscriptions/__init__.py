"""Subscriptions and monitored items (Part 4, 5.13 and 5.14). Clause numbers here are those of version 1.05.

A change travels: changes → feeds → values (sampling, filters) → queues → subscription → publisher.
"""
