"""The libraries that hold the data. They supply columns and wrap results, and do no statistics."""
