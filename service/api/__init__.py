"""The REST API, its WebSocket and its guards."""
