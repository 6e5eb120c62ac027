"""The database: its schema, its migrations, one writer, and the queries of readers."""
