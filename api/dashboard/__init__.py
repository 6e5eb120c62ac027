"""The dashboard: plain files for the browser in `static`, and `routes` outside the public API."""
