"""The results of a test and of `bias`: their findings, their views, and their stored form."""
