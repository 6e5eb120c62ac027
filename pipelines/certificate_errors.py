"""Why a TLS client refused a certificate, for every part that connects to a server."""

_RECIPE = "docs/operations/security.md has a recipe under 'A CA of your own'"
_STRICT = {
    "CA cert does not include key usage extension": "the CA's certificate has no keyUsage",
    "Missing Authority Key Identifier": "the server's certificate has no authorityKeyIdentifier",
    "Missing Subject Key Identifier": "the CA's certificate has no subjectKeyIdentifier",
    "Basic Constraints of CA cert not marked critical": (
        "the CA's basicConstraints is not marked critical"
    ),
}
"""OpenSSL's words for what VERIFY_X509_STRICT refuses, which Python sets by default from 3.13."""


def cause_of(error: Exception) -> str:
    """Return why a connection failed, with no full stop, and with advice on a refused CA."""
    text = str(error).rstrip(".") or "no answer"
    for words, lack in _STRICT.items():
        if words in text:
            return f"{lack}, which Python 3.13 and later demand. Make it anew: {_RECIPE}"
    return text
