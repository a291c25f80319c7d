"""Feedback over MQTT, WebSocket and OSC, with one module for each protocol. Read `relay.py` first."""
