"""`given`, `cluster` and `time`: their roles, the adjustment, and finding them unasked."""
