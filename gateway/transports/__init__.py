"""Transports only move bytes. The HTTP relay is a route of the REST API."""
