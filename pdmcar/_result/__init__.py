"""The result and its views: tables, text, HTML and plots."""
