"""A strict parser for the SELECTs that may be rewritten.

A rewrite splices the user's own text, so it needs the place of every expression, and trees that are equal
only where PostgreSQL reads the texts alike. sqlglot gives neither: it keeps no extents, and translates
between dialects as it parses. Whatever this grammar does not know is `Unsupported`, and is left alone.
"""
