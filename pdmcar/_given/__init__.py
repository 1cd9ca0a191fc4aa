"""Allowing for the columns in ``given=``, by regression, and confirming a rejection with trees."""
