"""People's accounts: managing them, and signing in by password, by link or by OpenID Connect.

Every way in ends in the same kind of session. Accounts, sessions and the count of wrong passwords
are only ever in the database, so a cluster's workers and the command line need tell each other
nothing. Of a session's secret and of a link's, only the digest is stored.
"""
