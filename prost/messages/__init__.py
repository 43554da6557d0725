"""Notifications: webhooks, an MQTT broker and commands, each behind a queue of its own."""
