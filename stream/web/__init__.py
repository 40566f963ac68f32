"""The web node: websocket routes, health checks and the dashboard, on one port."""
