from pdmcar._table.part import count_labels, merge_counts, with_commonest  # noqa: F401  (shim)
