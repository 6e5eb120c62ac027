"""The page that makes a phone the shoes' radio, with Web Bluetooth.

`files.py` serves it, and `page.js` opens with an account of how it works.
"""
