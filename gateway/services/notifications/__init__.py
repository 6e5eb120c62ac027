"""Telling people of alerts by e-mail, push or chat, through Apprise.

`addresses` decides where a person may have messages sent, and `sender` words and sends them from
the delivery queue. Apprise is loaded when it is first needed. See docs/guide/alerts.md.
"""
