"""From a method's statistic to a p-value that holds. Start reading at `inference.infer`."""
